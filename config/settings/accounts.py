from datetime import timedelta

from config.environment import amount, count, setting

AUTH_USER_MODEL = "accounts.User"
FIRST_ADMIN_EMAIL = setting("OUTGATE_ADMIN_EMAIL", "admin@outgate.test", str)
HOLD_BLOCK = setting("OUTGATE_HOLD_BLOCK", "10", amount)

LOGIN_URL = "rest_framework:login"
LOGIN_REDIRECT_URL = "/"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.Argon2PasswordHasher"]
AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 10},
    },
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
AUTHENTICATION_BACKENDS = ["axes.backends.AxesStandaloneBackend", "django.contrib.auth.backends.ModelBackend"]

AXES_FAILURE_LIMIT = setting("OUTGATE_LOGIN_ATTEMPTS", "5", count)
AXES_COOLOFF_TIME = timedelta(minutes=15)
# Both together, so that a stranger's guesses cannot lock the owner out.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_USERNAME_CALLABLE = "apps.accounts.lockout.attempted_email"
AXES_CLIENT_IP_CALLABLE = "apps.core.addresses.client_address"
AXES_LOCKOUT_TEMPLATE = "accounts/locked_out.html"
AXES_RESET_ON_SUCCESS = True
AXES_DISABLE_ACCESS_LOG = True
AXES_ENABLE_ADMIN = False
