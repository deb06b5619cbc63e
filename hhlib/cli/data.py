"""`hhlib data`: lists the public data sets, or downloads them."""

import argparse

HELP = "the public data sets"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["download", "list"])
    parser.add_argument("names", nargs="*", metavar="NAME")


def run(options: argparse.Namespace) -> int:
    from hhlib.datasets import download

    print(f"Data folder: {download.data_folder()}")
    for name in options.names or download.CREDITS:
        if options.action == "download":
            state = "downloaded" if download.download(name) else "already there"
        else:
            state = "present" if download.is_present(name) else "not downloaded"
            if download.damaged(name):
                state = "damaged; download it again"
        print(f"{name}: {state}\n  {download.CREDITS[name]}")
    return 0
