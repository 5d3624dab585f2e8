"""The small certificate authority that signs devices' client certificates."""

import base64
import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self
from urllib.parse import unquote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from apps.core.errors import BadInput

PublicKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey | ed25519.Ed25519PublicKey

PEM = serialization.Encoding.PEM
AUTHORITY_LIFETIME = timedelta(days=20 * 365)
CLOCK_ALLOWANCE = timedelta(hours=1)


class BadCsr(BadInput):
    code = "bad_csr"


@dataclass(frozen=True)
class Issued:
    pem: str
    fingerprint: str
    expires_at: datetime


@dataclass(frozen=True)
class Authority:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @staticmethod
    def generate() -> str:
        """A new key and its self-signed certificate, as `load` takes them."""
        key, name = ec.generate_private_key(ec.SECP256R1()), _name("Outgate device authority")
        certificate = (
            _draft(name, name, key.public_key(), AUTHORITY_LIFETIME)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(signs_certificates=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        private = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return (private + certificate.public_bytes(PEM)).decode()

    @classmethod
    def load(cls, pem: str) -> Self:
        key = serialization.load_pem_private_key(pem.encode(), None)
        assert isinstance(key, ec.EllipticCurvePrivateKey)
        return cls(key, x509.load_pem_x509_certificate(pem.encode()))

    @property
    def pem(self) -> str:
        return self.certificate.public_bytes(PEM).decode()

    def issue(self, csr: str, common_name: str, lifetime: timedelta) -> Issued:
        """Only the key is taken from the request: never its subject or its extensions."""
        issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(_name(common_name), self.certificate.subject, _requested_key(csr), lifetime)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
            .add_extension(issuer_key, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        fingerprint = certificate.fingerprint(hashes.SHA256()).hex()
        return Issued(certificate.public_bytes(PEM).decode(), fingerprint, certificate.not_valid_after_utc)


def forwarded_fingerprint(header: str) -> str:
    """Of a certificate as terminators pass it on: URL-encoded PEM, or base64 with or without colons."""
    text = unquote(header).replace("-----BEGIN CERTIFICATE-----", "").partition("-----END")[0]
    try:
        return hashlib.sha256(base64.b64decode(text)).hexdigest()
    except ValueError:
        return ""


def _requested_key(csr: str) -> PublicKey:
    try:
        request = x509.load_pem_x509_csr(csr.encode())
        key, is_signed = request.public_key(), request.is_signature_valid
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise BadCsr("Expected a certificate signing request in PEM form.") from None
    if not is_signed:
        raise BadCsr("The request is not signed by its own key.")
    match key:
        case rsa.RSAPublicKey() if key.key_size >= 2048:
            return key
        case ec.EllipticCurvePublicKey(curve=ec.SECP256R1() | ec.SECP384R1()) | ed25519.Ed25519PublicKey():
            return key
    raise BadCsr("The key must be P-256, P-384, Ed25519, or RSA of at least 2,048 bits.")


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _draft(subject: x509.Name, issuer: x509.Name, key: PublicKey, life: timedelta) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - CLOCK_ALLOWANCE)
        .not_valid_after(now + life)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        encipher_only=False,
        decipher_only=False,
    )
