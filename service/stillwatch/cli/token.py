"""`stillwatch token`. It works on the service's data directly, whether or not the service is running."""

import argparse
import warnings
from typing import TYPE_CHECKING

from stillwatch.config import Config, add_flags, load_config
from stillwatch_client.common.names import check_camera_name
from stillwatch_codec.errors import StillwatchError

if TYPE_CHECKING:
    from stillwatch.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)
    create = actions.add_parser("create", help="print a new token")
    create.add_argument("name", metavar="NAME", help="the camera, for a worker's token; otherwise any label")
    create.add_argument("--role", choices=("worker", "viewer", "admin"), default="worker", help="default: worker")
    listing = actions.add_parser("list", help="list the tokens, without their secrets")
    revoke = actions.add_parser("revoke", help="revoke a token, and end its connections")
    revoke.add_argument("id", metavar="ID", help="as `list` shows it")
    link = actions.add_parser("link", help="print a link that signs one browser in as an administrator")
    for action in (create, listing, revoke):
        add_flags(action, only=("data", "redis"))
    add_flags(link, only=("data", "redis", "host", "port", "public_url", "tls"))


def run(args: argparse.Namespace) -> int:
    import asyncio

    from stillwatch.store import StoreError
    from stillwatch.store.connect import open_store

    async def act(config: Config) -> None:
        async with open_store(config, share=True) as store:
            await _act(args, config, store)

    config = load_config(args)
    if not config.redis and not config.data.exists():
        warnings.warn(f"no service has used {config.data} yet; give the same --data as the service has", stacklevel=1)
    try:
        asyncio.run(act(config))
    except StoreError as error:
        raise StillwatchError(f"cannot use Redis: {error}") from None
    return 0


async def _act(args: argparse.Namespace, config: Config, store: "Store") -> None:
    from stillwatch.auth.authority import Authority
    from stillwatch_client.common.times import to_rfc3339

    authority = Authority(store.accounts, config)
    if args.action == "create":
        camera = check_camera_name(args.name) if args.role == "worker" else None
        print((await authority.create_token(args.name, args.role, camera))[1])
    elif args.action == "list":
        for token in sorted(await store.accounts.tokens.all(), key=lambda token: token.created_us):
            print(f"{token.id}  {to_rfc3339(token.created_us)[:10]}  {token.role:6}  {token.camera or token.name}")
    elif args.action == "link":
        print(await authority.create_link(config.public_url or config.local_url(config.port)))
    elif not await authority.revoke_tokens(lambda token: token.id == args.id):
        raise StillwatchError(f"there is no token {args.id}")
