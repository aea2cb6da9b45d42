import typer

commands = typer.Typer(help="Connect a trial to REDCap.", no_args_is_help=True)
