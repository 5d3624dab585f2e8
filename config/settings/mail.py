import environ

from config.environment import items, setting

# Without a server, mail is written to the log's stream, so that nothing is silently lost.
_server = setting("OUTGATE_EMAIL_URL", "consolemail://", environ.Env.email_url_config)
EMAIL_BACKEND = _server["EMAIL_BACKEND"]
EMAIL_HOST = _server.get("EMAIL_HOST") or "localhost"
EMAIL_PORT = _server.get("EMAIL_PORT") or 25
EMAIL_HOST_USER = _server.get("EMAIL_HOST_USER") or ""
EMAIL_HOST_PASSWORD = _server.get("EMAIL_HOST_PASSWORD") or ""
EMAIL_USE_TLS = _server.get("EMAIL_USE_TLS", False)
EMAIL_USE_SSL = _server.get("EMAIL_USE_SSL", False)
EMAIL_FILE_PATH = _server.get("EMAIL_FILE_PATH")
EMAIL_TIMEOUT = 20
DEFAULT_FROM_EMAIL = setting("OUTGATE_EMAIL_FROM", "outgate@localhost", str)

ALERT_EMAILS = setting("OUTGATE_ALERT_EMAILS", "", items)
ALERT_WEBHOOK_URL = setting("OUTGATE_ALERT_WEBHOOK_URL", "", str)
ALERT_WEBHOOK_SECRET = setting("OUTGATE_ALERT_WEBHOOK_SECRET", "", str)
