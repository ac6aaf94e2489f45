"""A live run with `by`: one source and one loop, and a `LiveNetwork` for each value.

source -> splitter -> journal -> an inbox for each network -> its feed -> its engine -> its folder
"""
