"""Passwords, our own certificate, and the list of peers that we trust."""

import hashlib
import ipaddress
import os
import socket
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from twin.core.errors import InputError
from twin.links.config import LoginConfig

Role = Literal["controller", "emulator"]

_VALID_DAYS = 5 * 365
_REJECTED_LIMIT = 100


def password(config: LoginConfig) -> str | None:
    """Read when it is needed and never stored, so that it cannot reach a journal or a report."""
    if config.password_env is not None:
        if not (secret := os.environ.get(config.password_env)):
            raise InputError(f"set the environment variable that password_env names for {config.url}")
        return secret
    if config.password_file is None:
        return None
    try:
        data = config.password_file.read_bytes()
        secret = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read the password: {error.strerror}", config.password_file) from None
    except UnicodeDecodeError:
        raise InputError("the password is not UTF-8 text", config.password_file) from None
    if not (secret := secret.rstrip("\r\n")):
        raise InputError("the password file is empty", config.password_file)
    return secret


class Certificates:
    """A folder with ROLE.pem and ROLE.key, and the subfolders trusted and rejected."""

    def __init__(self, config: LoginConfig) -> None:
        if config.certificates is None:
            raise InputError(
                f'{config.url} needs a folder for certificates; add certificates = "certificates"'
            )
        self.folder = config.certificates
        self._host = config.host

    def own(self, role: Role) -> tuple[Path, Path]:
        """The files of our certificate and its key. Both are made if neither is there."""
        certificate, key = self.folder / f"{role}.pem", self.folder / f"{role}.key"
        if not certificate.exists() and not key.exists():
            hosts = [socket.gethostname(), *([self._host] if role == "emulator" else [])]
            try:
                (self.folder / "trusted").mkdir(parents=True, exist_ok=True)
                _generate(certificate, key, role, hosts)
            except OSError as error:
                raise InputError(f"cannot make a certificate: {error.strerror}", self.folder) from None
        try:
            private = serialization.load_pem_private_key(key.read_bytes(), None)
        except (OSError, ValueError, TypeError):
            raise InputError("missing, or not a PEM key without a passphrase", key) from None
        if private.public_key() != load(certificate)[0].public_key():
            raise InputError(f"this is not the key of {certificate.name}", key)
        return certificate, key

    def application_uri(self, role: Role) -> str:
        """OPC UA peers insist that we go by the URI in our certificate."""
        path, _ = self.own(role)
        try:
            names = load(path)[0].extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (x509.ExtensionNotFound, IndexError):
            raise InputError("OPC UA needs a URI among a certificate's alternative names", path) from None

    def trusted(self) -> list[x509.Certificate]:
        paths = sorted(self.folder.glob("trusted/*"))
        suffixes = (".der", ".pem", ".crt", ".cer")
        return [each for path in paths if path.suffix.lower() in suffixes for each in load(path)]

    def objection(self, der: bytes) -> str | None:
        """Why a peer's certificate is refused, and the step to take; None if it is trusted and valid."""
        try:
            certificate = x509.load_der_x509_certificate(der)
        except ValueError:
            return "is malformed"
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        if not start <= datetime.now(UTC) <= end:
            return f"is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}; renew it, or set the clocks"
        if certificate in self.trusted():
            return None
        thumbprint = hashlib.sha1(der, usedforsecurity=False).hexdigest()
        path = self.folder / "rejected" / f"{thumbprint}.der"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if len(list(path.parent.iterdir())) < _REJECTED_LIMIT:
                path.write_bytes(der)
        except OSError as error:
            return f"is not trusted, and cannot be saved in {path.parent}: {error.strerror}"
        return (
            f"is not trusted. Check that its owner shows the SHA-1 thumbprint {thumbprint}, "
            f"then move {path} to {self.folder / 'trusted'}"
        )


def load(path: Path) -> list[x509.Certificate]:
    try:
        data = path.read_bytes()
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except (OSError, ValueError):
        raise InputError("missing, or not a certificate in PEM or DER form", path) from None


def tls_context(config: LoginConfig, role: Role) -> ssl.SSLContext:
    """Trusts the folder's list if the link has a folder, and otherwise the system's authorities."""
    if config.certificates is None:
        return ssl.create_default_context()
    certificates = Certificates(config)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # a broker's own certificate can be listed too
    own, key = certificates.own(role)
    for each in certificates.trusted() + (load(own) if role == "emulator" else []):
        context.load_verify_locations(cadata=each.public_bytes(serialization.Encoding.DER))
    context.load_cert_chain(own, key)
    return context


def _generate(certificate: Path, key: Path, role: Role, hosts: list[str]) -> None:
    private = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    public = private.public_key()
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"warehouse-twin {role}")])
    uri = x509.UniformResourceIdentifier(f"urn:{hosts[0]}:warehouse-twin:{role}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    yesterday = datetime.now(UTC) - timedelta(days=1)  # a PLC's clock is seldom right
    signed = (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(yesterday)
        .not_valid_after(yesterday + timedelta(days=_VALID_DAYS))
        .add_extension(x509.SubjectAlternativeName([uri, *map(_host_name, hosts)]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(private, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key.touch(mode=0o600)
    key.write_bytes(
        private.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    certificate.write_bytes(signed.public_bytes(pem))


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
