"""`stillwatch compile`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The result is for this kind of processor. NUMBA_CACHE_DIR says where it is kept."


def run(args: argparse.Namespace) -> int:
    from stillwatch_client.terminal.progress import compile_progress
    from stillwatch_codec.precompile import compile_all

    with compile_progress():
        compile_all()
    print("Every kernel is compiled.")
    return 0
