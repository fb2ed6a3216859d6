"""Named tokens, and what each role may do."""

import os
import re

import pytest

from tests.dashboard.rig import SECRETS, armed, bearer, orders, write_tokens
from tests.links.rig import in_loop
from twin.core.errors import InputError
from twin.dashboard import app
from twin.dashboard.access import Tokens
from twin.dashboard.address import read_address

VIEW, OPERATE, WMS = {"view", "operate"}, {"operate"}, {"wms"}
ANYONE = VIEW | WMS
RIGHTS = {
    "GET /page/about": VIEW,
    "GET /page/frame": VIEW,
    "GET /page/trends": VIEW,
    "GET /page/orders": VIEW,
    "GET /page/order": VIEW,
    "GET /page/alarms": VIEW,
    "GET /page/differences": VIEW,
    "GET /page/tags": VIEW,
    "GET /page/telegrams": VIEW,
    "GET /metrics": VIEW,
    "GET /api/alarms": VIEW,
    "GET /api/actions": VIEW,
    "GET /api/orders": ANYONE,
    "GET /api/orders/{id}": ANYONE,
    "GET /api/events": ANYONE,
    "GET /api/search": ANYONE,
    "GET /api/trace/{id}": ANYONE,
    "GET /api/stock": ANYONE,
    "GET /api/cells/{cell}": ANYONE,
    "POST /api/orders": WMS,
    "DELETE /api/orders/{id}": OPERATE | WMS,
    "POST /api/orders/{id}/retry": OPERATE | WMS,
    "POST /api/alarms/{name}/acknowledge": OPERATE,
    "POST /api/cells/{cell}/{action}": OPERATE,
    "POST /api/cells/{cell}/devices/{device}/{action}": OPERATE,
    "POST /api/cells/{cell}/faults": OPERATE,
    "DELETE /api/cells/{cell}/faults": OPERATE,
    "POST /api/forces": OPERATE,
}
PUBLIC = {"GET /", "GET /static/{name}", "GET /healthz"}
FULL = "the-full-rights-0123456789"


@in_loop
async def test_each_role_is_refused_what_is_not_its_own_on_every_route(tmp_path, monkeypatch):
    served, include = set(), app._App.include_router

    def noting(self, router):
        served.update(f"{method} {each.path_format}" for each in router.routes for method in each.methods)
        include(self, router)

    monkeypatch.setattr(app._App, "include_router", noting)
    async with armed(tmp_path, tokens=Tokens(FULL, write_tokens(tmp_path))) as (request, _):
        assert served == RIGHTS.keys() | PUBLIC, "a new route needs a line in RIGHTS"
        for route, roles in RIGHTS.items():
            asked = re.sub(r"{\w+}", "x", route).split()
            answers = {role: await request(*asked, **bearer(role)) for role in SECRETS}
            assert {role for role, each in answers.items() if each.status not in (401, 403)} == roles, route
            assert all(answers[role].body["error"] == "forbidden" for role in ANYONE - roles)
            assert (await request(*asked, Authorization=f"Bearer {FULL}")).status not in (401, 403)
            assert (await request(*asked)).status == 401
            wrong = await request(*asked, Authorization=f"Bearer {FULL}x")
            assert wrong.status == 401 and "wrong" in wrong.body["detail"]


@in_loop
async def test_actions_are_journalled_by_name_and_no_secret_is(tmp_path):
    async with armed(tmp_path, tokens=Tokens(FULL, write_tokens(tmp_path))) as (request, _):
        await request("POST", "/api/orders", orders("a"), **bearer("wms"))
        assert (await request("POST", "/api/cells/sorter/drain", **bearer("view"))).status == 403
        await request("POST", "/api/cells/sorter/devices/lane-3/disable", **bearer("operate"))
        await request("POST", "/api/cells/sorter/drain", Authorization=f"Bearer {FULL}")
        await request("DELETE", "/api/orders/a", **bearer("wms"))
        cell = (await request("GET", "/api/cells/sorter", **bearer("wms"))).body
        assert (cell["drained"], cell["devices"]["lane-3"], cell["devices"]["lane-4"]) == (True, False, True)
        actions = (await request("GET", "/api/actions", **bearer("view"))).body["actions"]
        steps = (await request("GET", "/api/trace/a", **bearer("view"))).body["steps"]
    assert [(each["actor"], each["action"], each["subject"]) for each in actions] == [
        ("007", "cancel", "a"),
        ("TWIN_TOKEN", "drain", ""),
        ("<b>Åsa</b>", "disable", "lane-3"),
    ]
    assert all(each["on"] for each in actions) and steps[0]["actor"] == "007"
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("journal*"))
    assert b"lane-3" in stored and not any(secret.encode() in stored for secret in (FULL, *SECRETS.values()))


def test_a_token_is_withdrawn_without_a_restart_and_a_broken_file_locks_nobody_out(tmp_path, caplog):
    tokens = Tokens(file=(path := write_tokens(tmp_path)))
    path.write_text("half a line =")
    assert tokens.caller(SECRETS["wms"]).name == "007" and "stay as they were" in caplog.text
    path.write_text("")
    assert tokens.caller(SECRETS["wms"]) is None and tokens.required


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('\na = "SECRET"', "line 2: 'a' needs a role and a token"),
        ('a = { role = "SECRET", token = "view" }', "needs a role: view, operate, wms"),
        ('a = { role = "view", token = "SECRET " }', "no space"),
        ('a = { role = "view", token = 1234567890123456789 }', "no usable token"),
        ('a = { role = "view", tokn = "SECRET" }', "did you mean 'token'"),
        ('local = { role = "view", token = "SECRET" }', "choose another"),
        (
            'a = { role = "view", token = "SECRET" }\nb = { role = "WMS", token = "SECRET" }',
            "same token as a",
        ),
        ("a = SECRET", "not valid TOML"),
    ],
)
def test_a_bad_file_of_tokens_is_refused_without_showing_a_secret(tmp_path, monkeypatch, text, cause):
    (tmp_path / "tokens.toml").write_text(text.replace("SECRET", FULL))
    monkeypatch.setitem(os.environ, "TWIN_TOKENS_FILE", str(tmp_path / "tokens.toml"))
    with pytest.raises(InputError, match=cause) as refused:
        read_address(None)
    assert "tokens.toml" in str(refused.value) and FULL not in str(refused.value)
