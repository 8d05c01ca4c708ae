"""Throwaway TLS certificates."""

import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from volsmith.wire.channel import Tls


def certificates(folder):
    """An authority, and a certificate from it for loopback, as PEM files."""
    folder.mkdir()
    now, keys = datetime.datetime.now(datetime.UTC), {}
    for name in ("ca", "cert"):
        keys[name] = ec.generate_private_key(ec.SECP256R1())
        subject, issuer = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (name, "ca"))
        day = datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            issuer,
            subject,
            keys[name].public_key(),
            x509.random_serial_number(),
            now - day,
            now + day,
        )
        loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        builder = builder.add_extension(x509.BasicConstraints(name == "ca", None), True)
        signed = builder.add_extension(loopback, False).sign(keys["ca"], hashes.SHA256())
        (folder / name).write_bytes(signed.public_bytes(serialization.Encoding.PEM))
    (folder / "key").write_bytes(
        keys["cert"].private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
    )
    return Tls(folder / "ca", folder / "cert", folder / "key")
