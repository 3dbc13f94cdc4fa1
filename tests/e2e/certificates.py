"""Throw-away TLS certificates for 127.0.0.1."""

from types import SimpleNamespace

from harness import run

NEW = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
       "-days", "2"]


def make_certificates(folder, address="127.0.0.1", name=None):
    """An authority (`ca`), and a certificate by it (`cert`, `key`) for servers and clients."""
    folder.mkdir(exist_ok=True)
    files = SimpleNamespace(ca=folder / "ca.pem", ca_key=folder / "ca.key",
                            cert=folder / "cert.pem", key=folder / "key.pem")
    run(*NEW, "-subj", f"/CN={folder.name} authority", "-keyout", files.ca_key, "-out", files.ca)
    run(*NEW, "-subj", "/CN=suavity test", "-keyout", files.key, "-out", files.cert,
        "-CA", files.ca, "-CAkey", files.ca_key, "-addext", "basicConstraints=CA:FALSE",
        "-addext", f"subjectAltName=IP:{address}" + (f",DNS:{name}" if name else ""))
    return files
