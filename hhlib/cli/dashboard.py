"""`hhlib dashboard`: serves the dashboards with Voila."""

import argparse

HELP = "serve the dashboards on 127.0.0.1"
#: What the first page needs. Anything more would keep it waiting.
_PAGE_IMPORTS = [
    "hhlib.dashboards.vaccination",
    "hhlib.dashboards.examples",
    "formulaic",
    "h5netcdf",
]


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=8866, metavar="N")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    access = parser.add_mutually_exclusive_group()
    access.add_argument(
        "--token",
        nargs="?",
        const=True,
        default=False,
        metavar="TEXT",
        help="the token to ask for; by default JUPYTER_TOKEN, or else a new one that is printed",
    )
    access.add_argument(
        "--no-token", action="store_true", help="let anyone on this computer open the dashboards"
    )
    parser.add_argument("--max-pages", type=int, default=8, metavar="N", help="open at once (8)")
    parser.add_argument(
        "--idle-minutes", type=float, default=60, metavar="N", help="end a page left so long (60)"
    )


def run(options: argparse.Namespace) -> int:
    from hhlib.support.compute import importing
    from hhlib.support.places import notebook
    from hhlib.support.warm_process import warming

    folder = notebook("dashboards", "vaccination").parent
    open_browser = not options.no_browser
    token = False if options.no_token else options.token or True
    limits = options.max_pages, options.idle_minutes
    with warming(_PAGE_IMPORTS) as warm:
        # This import takes seconds, during which the warm process makes its own.
        with importing():
            from hhlib.dashboards.server import serve

        serve(folder, options.port, open_browser, token, *limits, warm)
    return 0
