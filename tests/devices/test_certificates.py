import base64
from ipaddress import ip_network
from urllib.parse import quote

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.verification import ExtensionPolicy, PolicyBuilder, Store
from django.utils import timezone
from rest_framework.test import APIClient

from apps.devices.models import Certificate

TERMINATOR = "127.0.0.9"


def csr(key=None):
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name.from_rfc4514_string("CN=admin"))
    request = request.add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
    return request.sign(key or ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())


def pem(request):
    return request.public_bytes(Encoding.PEM).decode()


@pytest.fixture
def issued(device, settings):
    settings.TLS_TERMINATORS = [ip_network(TERMINATOR)]
    return device.api.post(f"{device.url}/certificates", {"csr": pem(csr())}).json()


def beat(header, peer=TERMINATOR, **headers):
    client = APIClient(headers={"Client-Cert": header, **headers}, REMOTE_ADDR=peer)
    return client.post("/api/devices/me/heartbeat").status_code


def test_a_certificate_names_the_device_whatever_was_asked_and_chains_to_the_authority(api, device, issued):
    authority = x509.load_pem_x509_certificate(api.get("/api/devices/ca").content)
    certificate = x509.load_pem_x509_certificate(issued["certificate"].encode())
    policy = PolicyBuilder().store(Store([authority]))
    policy = policy.extension_policies(
        ca_policy=ExtensionPolicy.webpki_defaults_ca(), ee_policy=ExtensionPolicy.permit_all()
    )
    assert policy.build_client_verifier().verify(certificate, []).chain == [certificate, authority]
    assert certificate.subject.rfc4514_string() == f"CN={device.id}"
    assert not certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca


def test_it_authenticates_in_each_terminators_spelling(issued):
    der = x509.load_pem_x509_certificate(issued["certificate"].encode()).public_bytes(Encoding.DER)
    plain = base64.b64encode(der).decode()
    assert [beat(each) for each in (quote(issued["certificate"], safe=""), f":{plain}:", plain)] == [200] * 3
    assert [beat(each) for each in ("(null)", "é", plain[:-8])] == [401] * 3


def test_the_header_counts_only_from_a_configured_terminator(issued, settings):
    header = quote(issued["certificate"])
    settings.TRUSTED_PROXY_COUNT = 1
    assert beat(header, "127.0.0.1", **{"X-Forwarded-For": TERMINATOR}) == 401
    settings.TLS_TERMINATORS = []
    assert beat(header) == 401


@pytest.mark.parametrize("ending", ["revoke", "expire", "new token", "disable"])
def test_it_stops_working(api, device, issued, ending):
    assert beat(quote(issued["certificate"])) == 200
    {
        "revoke": lambda: api.delete(f"{device.url}/certificates/{issued['id']}"),
        "expire": lambda: Certificate.objects.update(expires_at=timezone.now()),
        "new token": lambda: api.post(f"{device.url}/token"),
        "disable": lambda: api.post(f"{device.url}/disable"),
    }[ending]()
    assert beat(quote(issued["certificate"])) == 401


def test_a_bad_request_is_refused_with_its_cause(api, device):
    signed = csr().public_bytes(Encoding.DER)
    forged = x509.load_der_x509_csr(signed.replace(b"admin", b"other"))
    weak = csr(rsa.generate_private_key(65537, 1024))
    for text, cause in (("hello", "PEM"), (pem(forged), "not signed"), (pem(weak), "2,048")):
        assert cause in api.post(f"{device.url}/certificates", {"csr": text}).json()["detail"]
    assert not Certificate.objects.exists()


def test_a_device_may_have_ten_valid_certificates(api, device, issued):
    def ask():
        return api.post(f"{device.url}/certificates", {"csr": pem(csr())})

    assert [ask().status_code for _ in range(10)] == [201] * 9 + [409]
    api.delete(f"{device.url}/certificates/{issued['id']}")
    assert ask().status_code == 201
