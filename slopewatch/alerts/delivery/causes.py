"""Name the cause of a failed delivery, in words that cannot hold any part of a secret URL."""

import re

_CAUSES = (
    (r"CERTIFICATE_VERIFY_FAILED|CertificateError", "its TLS certificate is not trusted"),
    (r"STARTTLS", "the mail server does not offer STARTTLS"),
    (r"SSL", "the TLS handshake failed: check the scheme and the port"),
    (r"Connection refused|Errno 111|Connect call failed", "the connection was refused"),
    (r"not known|name resolution|No address|DNSError", "its host name cannot be resolved"),
    (r"unreachable|No route", "its network cannot be reached"),
    (r"timed out|Timeout", "it did not answer in time"),
    (r"reset by peer|Disconnected|unexpectedly closed", "it closed the connection"),
    (r"AUTH extension", "the mail server takes no login on this connection"),
    (r"\(53[045], ", "the mail server refused the login"),
    (r"\([45]\d\d, |Sending email to", "the mail server refused the sender or a recipient"),
    (r"[Nn]o [\w ]*(recipients|targets)", "its URL names no valid recipient"),
)


def cause_in(text: str) -> str:
    """Recognize the cause in a library's log or error. None of `text` is returned.

    >>> cause_in("POST /t0ken failed: [Errno 111] Connection refused")
    'the connection was refused'
    """
    if status := re.search(r"error=([1-5]\d\d)\b", text):
        return http_refusal(int(status[1]))
    known = (cause for pattern, cause in _CAUSES if re.search(pattern, text))
    return next(known, "the service did not take the message")


def http_refusal(status: int) -> str:
    """Word an HTTP status that is no success."""
    answer = f"it answered HTTP {status}"
    if 300 <= status < 400:
        return f"{answer}, a redirect: give the address that it leads to, or check the login"
    if status in (401, 403, 404):
        return f"{answer}: check the address and the token in its URL"
    return answer
