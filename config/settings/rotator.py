from config.environment import bind, setting

PROXY_BIND = setting("OUTGATE_PROXY_BIND", "127.0.0.1:8899", bind)
