"""Every route and socket, tried by everyone who is not an administrator. A new route fails until it is listed here."""

import re

import pytest
from fastapi.routing import iter_route_contexts
from websockets.exceptions import InvalidStatus

from stillwatch.api.deps import COOKIE

ADMINS, VIEWERS, GUESTS = set(), {"viewer", "viewer's browser"}, {"guest"}
SIGNED_IN = VIEWERS | {"another camera's worker"}
ALL = SIGNED_IN | GUESTS | {"stranger", "guesser"}

# Who is let in, beside administrators. A path without a leading slash is under /api/v1/.
ACCESS = [
    (ALL, "GET", "/ /web/{name:path} /openapi.json /healthz sign-in"),
    (ALL, "HEAD", "/ /openapi.json"),
    (ALL, "POST", "session"),
    (ALL, "OPTIONS", "cameras/{name}/whep cameras/{name}/whep/{session}"),
    (SIGNED_IN, "GET", "session ice-servers"),
    (SIGNED_IN, "DELETE", "session"),
    (GUESTS, "GET", "calls/{invitation}"),
    (GUESTS, "POST", "calls/{invitation}/seats"),
    (VIEWERS, "GET", "/metrics cameras cameras/{name} events events/{id} events/{id}/thumbnail.jpg"),
    (VIEWERS, "GET", "cameras/{name}/snapshot.png cameras/{name}/snapshot.jpg cameras/{name}/live.mjpeg"),
    (VIEWERS, "GET", "cameras/{name}/timeline cameras/{name}/frame.png cameras/{name}/frame.jpg"),
    (VIEWERS, "GET", "cameras/{name}/export.mp4 cameras/{name}/export.stw cameras/{name}/play.mp4"),
    (VIEWERS, "GET POST", "cameras/{name}/originals"),
    (VIEWERS, "DELETE", "cameras/{name}/originals/{id}"),
    (VIEWERS, "GET HEAD POST", "cameras/{name}/whep"),
    (VIEWERS, "GET PATCH DELETE", "cameras/{name}/whep/{session}"),
    (VIEWERS, "GET", "armed"),
    (ADMINS, "GET POST", "alerts"),
    (ADMINS, "GET PUT DELETE", "alerts/{id}"),
    (ADMINS, "POST", "alerts/{id}/test"),
    (ADMINS, "PUT", "armed"),
    (ADMINS, "GET PUT DELETE", "objects/model"),
    (ADMINS, "GET", "cameras/{name}/model/{sha256}"),
    (VIEWERS, "SOCKET", "events/live cameras/{name}/live"),
    (ADMINS, "SOCKET", "cameras/{name}/uplink cameras/{name}/uplink/webrtc"),
    (ADMINS, "GET", "tokens users"),
    (ADMINS, "POST", "cameras previews discovery tokens users calls cameras/{name}/reindex cameras/{name}/webcam"),
    (ADMINS, "PATCH", "cameras/{name} users/{name}"),
    (ADMINS, "DELETE", "cameras/{name} users/{name} tokens/{id} calls/{invitation}"),
]
LET_IN = {
    (method, path if path.startswith("/") else f"/api/v1/{path}"): callers
    for callers, methods, paths in ACCESS
    for method in methods.split()
    for path in paths.split()
}


@pytest.fixture(scope="module")
def invitation(service):
    service.http.post("cameras", json={"name": "walked"}).raise_for_status()
    return service.http.post("calls").raise_for_status().json()["invitation"]


def headers_of(service, caller, invitation):
    match caller:
        case "viewer":
            return {"Authorization": f"Bearer {service.new_token('viewer')}"}
        case "another camera's worker":
            return {"Authorization": f"Bearer {service.new_token('worker', 'another')}"}
        case "viewer's browser":
            return browser_of(service, service.new_token("viewer"))
        case "guest":
            return {"Authorization": f"Bearer {invitation}", "Cookie": f"{COOKIE}={invitation}"}
        case "guesser":
            return {"Cookie": f"{COOKIE}=sw_a-guess"}
    return {}


def browser_of(service, token):
    with service.client() as browser:
        return {"Cookie": f"{COOKIE}={browser.post('session', json={'token': token}).cookies[COOKIE]}"}


def statuses(service, routes, headers, invitation="a-guess"):
    """No request has a body, so none names a source or a peer that the service could connect to."""
    found = {}
    with service.client() as client:
        for method, path in sorted(routes, key=lambda route: route == ("DELETE", "/api/v1/session")):
            filled = re.sub("{.*?}", "walked", path.replace("{invitation}", invitation))
            if method == "SOCKET":
                found[method, path] = socket_status(service, filled.removeprefix("/api/v1/"), headers)
            else:
                with client.stream(method, service.url + filled, headers=headers) as reply:
                    found[method, path] = reply.status_code
    return found


def socket_status(service, path, headers):
    try:
        with service.socket(path, token=None, headers=headers):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_the_list_has_every_route_and_socket(service):
    routes = iter_route_contexts(service.state.app.routes)
    assert {(method, route.path) for route in routes for method in route.methods or ["SOCKET"]} == LET_IN.keys()


@pytest.mark.parametrize("caller", sorted(ALL))
def test_each_is_let_in_only_where_listed(service, invitation, caller):
    headers = headers_of(service, caller, invitation)
    found = statuses(service, LET_IN, headers, invitation if caller == "guest" else "a-guess")
    # A wrong invitation names no room, so there the refusal is 404.
    refusals = {route: (404,) if callers is GUESTS else (401, 403) for route, callers in LET_IN.items()}
    let_in = {route for route, status in found.items() if status not in refusals[route]}
    assert let_in == {route for route, callers in LET_IN.items() if caller in callers}
    assert max(found.values()) < 500


def test_a_page_from_elsewhere_can_change_nothing_and_open_no_socket_with_an_administrator_s_cookie(
    service, invitation
):
    routes = [route for route in LET_IN if route[0] not in ("GET", "HEAD", "OPTIONS") and LET_IN[route] is not GUESTS]
    headers = browser_of(service, service.token) | {"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}
    assert statuses(service, routes, headers) == dict.fromkeys(routes, 403)
