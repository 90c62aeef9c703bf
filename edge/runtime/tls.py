"""How every client of ours checks a server's certificate, alike on each version of Python."""

import ssl
from pathlib import Path

from edge.errors import InputError


def client_context(
    ca_file: Path | None = None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca_file` alone, or with none the system's authorities."""
    file = ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if file := cert_file:
            context.load_cert_chain(file, key_file, password="")
    except ssl.SSLError:
        wanted = "a PEM certificate" + (" with its unencrypted key" if file == cert_file else "")
        raise InputError(f"{file}: cannot be used for TLS: it is not {wanted}") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be used for TLS: {error.strerror}") from None
    # Python 3.13 demands extensions that the usual recipes for a home-made authority leave out.
    # The signatures, the dates and the name are checked all the same.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # The file may hold an intermediate authority, or the server's own certificate.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
