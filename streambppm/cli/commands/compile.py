import click


@click.command("compile")
def command() -> None:
    """Compile all the fast loops now, so that no later run has to.

    Run it when you build a container image, or before a live run that must not pause.
    """
    from streambppm._compile.ahead import compile_everything
    from streambppm._text import printable

    count, folder = compile_everything()
    print(f"All {count} loops are compiled, in {printable(str(folder))}")
