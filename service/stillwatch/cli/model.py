"""`stillwatch model`. A service that is running on the same data folder notices the download by itself."""

import argparse
import warnings

from stillwatch.config import add_flags, load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)
    download = actions.add_parser("download", help="fetch YOLOX-Nano (3.7 MB, Apache-2.0) from its publisher")
    add_flags(download, only=("data",))


def run(args: argparse.Namespace) -> int:
    import asyncio

    from stillwatch.events.model_download import download_model, downloaded_path
    from stillwatch_client.detect.objects import ObjectModel

    config = load_config(args)
    if config.objects.model:
        warnings.warn(f"the service uses {config.objects.model} for as long as objects.model names it", stacklevel=1)
    config.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = downloaded_path(config.data)
    asyncio.run(download_model(path))
    ObjectModel(path)
    print(f"The model is in {path}, and its checksum is right. A service with this data folder uses it at once.")
    return 0
