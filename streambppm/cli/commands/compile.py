import click


@click.command("compile")
def command() -> None:
    """Compile all the fast loops now, as in a container build, so that no later run has to."""
    from streambppm._compile.ahead import compile_everything
    from streambppm._text import printable

    count, folder = compile_everything()
    print(f"All {count} loops are compiled, in {printable(str(folder))}")
