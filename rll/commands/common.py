"""The arguments and exit statuses that the commands share."""

import click

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

constraints_argument = click.argument(
    "constraints", metavar="CONSTRAINT...", nargs=-1, required=True
)
size_option = click.option(
    "--size", required=True, help="N or WxH[xD...]; a list 10,20,40; or a range 2:300."
)
dim_option = click.option(
    "--dim", type=int, help="Dimensions. [default: 2, or what the input implies]"
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of the table."
)
