import os


def forget_vendor_variables(monkeypatch):
    """The vendors' SDKs take keys, addresses and proxies from the environment. Tests must never use those."""
    for name in list(os.environ):
        if name.startswith(("OPENAI_", "ANTHROPIC_")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
