"""Certificates for servers on loopback."""

import ssl
import subprocess


def self_signed(folder, name):
    """A certificate for 127.0.0.1, as the `tls` of a configuration."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [*request.split(), *names, "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return {"certificate": str(certificate), "key": str(key)}


def trusting(tls):
    return ssl.create_default_context(cafile=tls["certificate"])
