import getpass
import logging
import ssl
import subprocess
import sys

import pytest
from asyncua import Client, ua

from tests.links.rig import (
    Driver,
    Plc,
    changed,
    exchange,
    in_loop,
    link_config,
    mosquitto,
    trust_the_rejected,
)
from tests.proxy import Proxy
from twin.core.errors import InputError, LinkError, LoginRefused
from twin.links.opcua.session import OpcUaSession
from twin.links.security import Certificates, password

SECRET = "c0rrect hörse"
LOGIN = {"username": "twin", "password_env": "PLC_PASSWORD"}


@pytest.fixture(autouse=True)
def _secret_stays_out_of_the_log(monkeypatch, caplog):
    monkeypatch.setenv("PLC_PASSWORD", SECRET)
    monkeypatch.setenv("WRONG_PASSWORD", "wr0ng")
    caplog.set_level(logging.DEBUG)
    yield
    assert not [record for record in caplog.get_records("call") if SECRET in record.getMessage()]


async def refusal(config):
    with pytest.raises(LinkError) as caught:
        await Driver(config).__aenter__()
    assert SECRET not in str(caught.value)
    assert "wr0ng" not in str(caught.value)
    assert isinstance(caught.value, LoginRefused) == ("refused the login" in str(caught.value))
    return str(caught.value)


def trust(folder, certificate):
    (folder / "trusted").mkdir(parents=True, exist_ok=True)
    (folder / "trusted" / certificate.name).write_bytes(certificate.read_bytes())


@in_loop
async def test_opc_ua_takes_trust_on_both_sides_and_the_right_password(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    served = link_config("opc.tcp", security="Basic256Sha256", certificates=theirs, **LOGIN)
    config = changed(served, certificates=ours)
    async with Plc(served) as plc:
        message = await refusal(config)
        assert f"then move {trust_the_rejected(ours)} to {ours / 'trusted'}" in message
        assert f"add {ours / 'controller.pem'} to its trust list" in await refusal(config)
        trust_the_rejected(theirs)
        assert "check username and password" in await refusal(changed(config, password_env="WRONG_PASSWORD"))
        assert "set username" in await refusal(changed(config, username=None, password_env=None))
        assert "does not offer security = 'none'" in await refusal(link_config("opc.tcp", port=config.port))
        assert "does not offer" in await refusal(changed(config, security="Aes256Sha256RsaPss"))
        assert not plc.written

        with Proxy(config.port, record=True) as proxy:
            async with Driver(changed(config, proxy.port)) as driver:
                await exchange(plc, driver)
    wire = b"".join(each.to_server + each.to_client for each in proxy.conversations)
    assert b"Basic256Sha256" in wire
    assert not any(text.encode() in wire for text in (SECRET, "größe", "sorter."))
    assert SECRET not in config.model_dump_json()
    assert sys.platform == "win32" or (ours / "controller.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("policy", ["Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
@in_loop
async def test_the_newer_policies_work_and_allow_no_session_in_the_clear(policy, tmp_path):
    config = link_config("opc.tcp", security=policy, certificates=tmp_path)
    async with Plc(config) as plc:
        trust(tmp_path, tmp_path / "emulator.pem")
        async with Driver(config) as driver:
            await exchange(plc, driver, [1])
        client = Client(config.url, timeout=60)
        await client.connect_sessionless()
        await client.uaclient.create_session(ua.CreateSessionParameters(ClientNonce=bytes(32)))
        with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
            await client.activate_session()
        client.disconnect_socket()


@in_loop
async def test_the_keys_of_a_secure_channel_are_renewed_in_service(tmp_path, monkeypatch):
    config = link_config("opc.tcp", security="Basic256Sha256", certificates=tmp_path)
    async with Plc(config):
        trust(tmp_path, tmp_path / "emulator.pem")
        session = OpcUaSession(config)
        with monkeypatch.context() as patch:
            patch.setattr("twin.links.opcua.session._RENEW_AT_SHARE", 0.00002)
            await session.open()
        channel, boot = session.services.protocol._connection, [ua.NodeId("sorter.plc.boot", 2)]
        while not channel.prev_security_token.TokenId:
            await session.read(boot)
        assert (await session.read(boot))[0].Value.Value == 1
        await session.close()


@in_loop
async def test_the_embedded_broker_takes_tls_and_a_login(tmp_path):
    served = link_config("mqtts", certificates=tmp_path / "theirs", **LOGIN)
    config = changed(served, certificates=tmp_path / "ours")
    async with Plc(served) as plc:
        message = await refusal(config)
        assert "not trusted" in message
        assert str(tmp_path / "ours" / "trusted") in message
        assert "not trusted" in await refusal(changed(config, certificates=None))
        trust(tmp_path / "ours", tmp_path / "theirs" / "emulator.pem")
        assert "check username and password" in await refusal(changed(config, password_env="WRONG_PASSWORD"))
        assert not plc.written
        async with Driver(config) as driver:
            await exchange(plc, driver)


def test_mosquitto_takes_tls_a_client_certificate_and_a_login(peer, tmp_path):
    config = link_config("mqtts", certificates=tmp_path, **LOGIN)
    certificate, key = Certificates(config).own("emulator")
    clients = tmp_path / "clients.pem"
    clients.write_bytes(certificate.read_bytes() + Certificates(config).own("controller")[0].read_bytes())
    trust(tmp_path, certificate)
    subprocess.run([peer("mosquitto_passwd"), "-c", "-b", tmp_path / "logins", "twin", SECRET], check=True)
    settings = [f"certfile {certificate}", f"keyfile {key}", f"cafile {clients}", "require_certificate true"]
    settings += [f"password_file {tmp_path / 'logins'}", f"user {getpass.getuser()}"]

    @in_loop
    async def talk():
        assert "refused the login" in await refusal(changed(config, password_env="WRONG_PASSWORD"))
        assert "mqtts://" in await refusal(link_config("mqtt", port=config.port))
        async with Plc(config) as plc, Driver(config) as driver:
            await exchange(plc, driver)

    with mosquitto(peer("mosquitto"), tmp_path, config.port, *settings):
        talk()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_can_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(f"{SECRET}\r\n".encode(encoding))
    assert password(link_config("mqtt", username="twin", password_file=tmp_path / "secret")) == SECRET


def test_a_missing_secret_or_a_broken_key_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="set the environment variable"):
        password(link_config("mqtt", username="twin", password_env="NOT_SET_ANYWHERE"))
    with pytest.raises(InputError, match="cannot read the password"):
        password(link_config("mqtt", username="twin", password_file=tmp_path / "absent"))
    certificates = Certificates(link_config("mqtts", certificates=tmp_path))
    _, key = certificates.own("controller")
    key.write_bytes(certificates.own("emulator")[1].read_bytes())
    with pytest.raises(InputError, match=r"not the key of controller\.pem"):
        certificates.own("controller")


def test_a_trusted_certificate_that_has_expired_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("twin.links.security._VALID_DAYS", 0.5)
    certificates = Certificates(link_config("mqtts", certificates=tmp_path))
    path, _ = certificates.own("emulator")
    trust(tmp_path, path)
    assert "renew it" in certificates.objection(ssl.PEM_cert_to_DER_cert(path.read_text()))
