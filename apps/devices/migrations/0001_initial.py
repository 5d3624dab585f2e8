import uuid

import django.db.models.deletion
import django.db.models.functions.comparison
import django.db.models.functions.datetime
import django.utils.timezone
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models

import apps.accounts.tenancy
import apps.core.encryption
import apps.devices.models.enrollment

# Django cannot declare a partitioned table, so the plain one that it has just made is exchanged.
PARTITION_EVENTS = """
CREATE TABLE devices_partitioned (LIKE devices_event) PARTITION BY RANGE (occurred_at);
DROP TABLE devices_event;
ALTER TABLE devices_partitioned RENAME TO devices_event;
ALTER TABLE devices_event ADD PRIMARY KEY (device_id, id, occurred_at);
CREATE TABLE devices_event_default PARTITION OF devices_event DEFAULT;
"""


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Device",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                (
                    "platform",
                    models.CharField(
                        choices=[
                            ("windows", "Windows"),
                            ("macos", "macOS"),
                            ("linux", "Linux"),
                            ("android", "Android"),
                            ("ios", "iOS"),
                        ],
                        max_length=8,
                    ),
                ),
                ("hostname", models.CharField(max_length=255)),
                ("hardware_id", models.CharField(blank=True, max_length=255, verbose_name="hardware id")),
                ("os_version", models.CharField(blank=True, max_length=50, verbose_name="OS version")),
                ("agent_version", models.CharField(blank=True, max_length=50)),
                ("blocklist_version", models.PositiveIntegerField(editable=False, null=True)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Pending"),
                            ("active", "Active"),
                            ("stale", "Stale"),
                            ("disabled", "Disabled"),
                            ("decommissioned", "Decommissioned"),
                        ],
                        default="pending",
                        max_length=16,
                    ),
                ),
                ("token_hash", models.CharField(editable=False, max_length=64, unique=True)),
                ("last_heartbeat", models.DateTimeField(editable=False, null=True)),
                (
                    "stale_at",
                    models.DateTimeField(
                        editable=False, help_text="Unless it is heard from by then.", null=True
                    ),
                ),
                (
                    "created_at",
                    models.DateTimeField(
                        db_default=django.db.models.functions.datetime.Now(), db_index=True, editable=False
                    ),
                ),
                ("updated_at", models.DateTimeField(auto_now=True)),
                (
                    "owner",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="devices",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "default_permissions": ("view", "change", "delete"),
            },
        ),
        migrations.CreateModel(
            name="Certificate",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                (
                    "fingerprint",
                    models.CharField(help_text="SHA-256 of the certificate.", max_length=64, unique=True),
                ),
                (
                    "issued_at",
                    models.DateTimeField(db_default=django.db.models.functions.datetime.Now(), db_index=True),
                ),
                ("expires_at", models.DateTimeField()),
                ("revoked_at", models.DateTimeField(null=True)),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="certificates",
                        to="devices.device",
                    ),
                ),
            ],
            options={
                "default_permissions": ("view", "change", "delete"),
            },
        ),
        migrations.CreateModel(
            name="Enrollment",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                (
                    "tier",
                    models.CharField(
                        choices=[("self", "Self"), ("partner", "Partner"), ("authority", "Authority")],
                        max_length=16,
                    ),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("active", "Active"),
                            ("suspended", "Suspended"),
                            ("unenrolling", "Unenrolling"),
                            ("unenrolled", "Unenrolled"),
                        ],
                        default="active",
                        max_length=16,
                    ),
                ),
                ("protection_config", models.JSONField()),
                ("reporting_config", models.JSONField()),
                ("unenrollment_policy", models.JSONField()),
                ("webhook_url", apps.core.encryption.EncryptedTextField(blank=True)),
                ("webhook_secret", apps.core.encryption.EncryptedTextField(blank=True)),
                (
                    "created_at",
                    models.DateTimeField(db_index=True, default=django.utils.timezone.now, editable=False),
                ),
                ("updated_at", models.DateTimeField(auto_now=True)),
                ("ended_at", models.DateTimeField(editable=False, null=True)),
                (
                    "approver",
                    models.ForeignKey(
                        null=True,
                        on_delete=apps.devices.models.enrollment.protect_live,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=apps.devices.models.enrollment.protect_live,
                        related_name="enrollments",
                        to="devices.device",
                    ),
                ),
                (
                    "owner",
                    models.ForeignKey(
                        on_delete=apps.devices.models.enrollment.protect_live,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "default_permissions": ("view", "change", "delete"),
            },
        ),
        migrations.CreateModel(
            name="ChangeRequest",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("unenroll", "End the enrollment"),
                            ("reconfigure", "Loosen the settings"),
                            ("replace_token", "Register the device again"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "changes",
                    models.JSONField(default=dict, help_text="New values, by the option's dotted path."),
                ),
                ("token_hash", models.CharField(blank=True, editable=False, max_length=64)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Pending"),
                            ("approved", "Approved"),
                            ("denied", "Denied"),
                            ("expired", "Wait is over"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="pending",
                        max_length=16,
                    ),
                ),
                ("delay_until", models.DateTimeField(null=True)),
                ("link_hash", models.CharField(blank=True, editable=False, max_length=64)),
                (
                    "requested_at",
                    models.DateTimeField(db_default=django.db.models.functions.datetime.Now(), db_index=True),
                ),
                ("decided_at", models.DateTimeField(null=True)),
                (
                    "decided_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "enrollment",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="requests",
                        to="devices.enrollment",
                    ),
                ),
            ],
            options={
                "default_permissions": ("view", "delete"),
            },
        ),
        migrations.CreateModel(
            name="Event",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "device",
                        "id",
                        "occurred_at",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                (
                    "id",
                    models.UUIDField(
                        default=uuid.uuid4, help_text="Chosen by the device, so that it can resend."
                    ),
                ),
                ("occurred_at", models.DateTimeField()),
                (
                    "event_type",
                    models.CharField(
                        choices=[
                            ("block", "Block"),
                            ("bypass_attempt", "Bypass Attempt"),
                            ("tamper", "Tamper"),
                            ("heartbeat", "Heartbeat"),
                            ("config_change", "Config Change"),
                            ("unenroll", "Unenroll"),
                            ("app_block", "App Block"),
                            ("install_block", "Install Block"),
                            ("vpn_detected", "Vpn Detected"),
                            ("extension_removed", "Extension Removed"),
                        ],
                        max_length=20,
                    ),
                ),
                ("metadata", models.JSONField(default=dict)),
                (
                    "device",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="devices.device",
                    ),
                ),
                (
                    "enrollment",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="devices.enrollment",
                    ),
                ),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.RunSQL(PARTITION_EVENTS, migrations.RunSQL.noop),
        migrations.CreateModel(
            name="Incident",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("bypass", "Bypass"),
                            ("tamper", "Tamper"),
                            ("missed_heartbeat", "Missed Heartbeat"),
                        ],
                        max_length=16,
                    ),
                ),
                ("opened_at", models.DateTimeField()),
                ("last_seen_at", models.DateTimeField()),
                ("closed_at", models.DateTimeField(null=True)),
                (
                    "enrollment",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="incidents",
                        to="devices.enrollment",
                    ),
                ),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.CreateModel(
            name="Partnership",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                ("email", models.EmailField(max_length=320, verbose_name="invited address")),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("invited", "Invited"),
                            ("active", "Active"),
                            ("revoked", "Revoked"),
                            ("expired", "Expired"),
                        ],
                        default="invited",
                        max_length=8,
                    ),
                ),
                ("link_hash", models.CharField(editable=False, max_length=64, unique=True)),
                (
                    "invited_at",
                    models.DateTimeField(db_default=django.db.models.functions.datetime.Now(), db_index=True),
                ),
                ("expires_at", models.DateTimeField(help_text="Of the invitation.")),
                ("accepted_at", models.DateTimeField(null=True)),
                ("ended_at", models.DateTimeField(null=True)),
                (
                    "invitee",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "inviter",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "default_permissions": ("view",),
            },
        ),
        migrations.CreateModel(
            name="Snapshot",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("date", models.DateField(db_index=True)),
                ("summary", models.JSONField()),
                ("computed_at", models.DateTimeField(auto_now=True)),
                (
                    "enrollment",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="snapshots",
                        to="devices.enrollment",
                    ),
                ),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.AddIndex(
            model_name="device",
            index=models.Index(
                condition=models.Q(("stale_at", None), _negated=True),
                fields=["stale_at"],
                name="devices_stale_at",
            ),
        ),
        migrations.AddConstraint(
            model_name="device",
            constraint=models.CheckConstraint(
                condition=models.Q(("platform__in", ["windows", "macos", "linux", "android", "ios"])),
                name="devices_device_platform_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="device",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("status__in", ["pending", "active", "stale", "disabled", "decommissioned"])
                ),
                name="devices_device_status_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="device",
            constraint=models.UniqueConstraint(
                condition=models.Q(
                    models.Q(("hardware_id", ""), _negated=True),
                    models.Q(("status", "decommissioned"), _negated=True),
                ),
                fields=("owner", "hardware_id"),
                name="devices_one_device_a_hardware_id",
            ),
        ),
        migrations.AddConstraint(
            model_name="device",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_device_own",
                rows="owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid)",
            ),
        ),
        migrations.AddConstraint(
            model_name="device",
            constraint=apps.accounts.tenancy.Policy(
                command="SELECT",
                name="devices_device_overseen",
                rows="id IN (SELECT device_id FROM devices_enrollment WHERE approver_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid) AND ended_at IS NULL)",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="device",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_insert",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], to_jsonb(NEW) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], ARRAY['token_hash']::text[]); RETURN NULL;",
                    hash="8ae9ca981f58f5168be1dbcf1253266a947dc627",
                    operation="INSERT",
                    pgid="pgtrigger_audit_insert_a08ad",
                    table="devices_device",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="device",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_update",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN ((OLD.status = NEW.status OR ARRAY[OLD.status, NEW.status]::text[] && ARRAY['disabled', 'decommissioned']) AND (to_jsonb(OLD) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[] <> to_jsonb(NEW) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[]))",
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], to_jsonb(NEW) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], ARRAY['token_hash']::text[]); RETURN NULL;",
                    hash="8af4efdb9352776592ea500b4816859ff663214e",
                    operation="UPDATE",
                    pgid="pgtrigger_audit_update_53683",
                    table="devices_device",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="device",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_delete",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], to_jsonb(NEW) - ARRAY['agent_version', 'blocklist_version', 'last_heartbeat', 'stale_at', 'updated_at']::text[], ARRAY['token_hash']::text[]); RETURN NULL;",
                    hash="95ebdeeb62c68b52e6059d61fdcc16d647c7c9d3",
                    operation="DELETE",
                    pgid="pgtrigger_audit_delete_2cba2",
                    table="devices_device",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="certificate",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_certificate_own",
                rows="device_id IN (SELECT id FROM devices_device WHERE owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid))",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="certificate",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_insert",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY[]::text[]); RETURN NULL;",
                    hash="f609a3422c597056499e40ea9d8d4343ae44b08b",
                    operation="INSERT",
                    pgid="pgtrigger_audit_insert_02f88",
                    table="devices_certificate",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="certificate",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_update",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN ((to_jsonb(OLD) - ARRAY[]::text[] <> to_jsonb(NEW) - ARRAY[]::text[]))",
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY[]::text[]); RETURN NULL;",
                    hash="856420f3db580733b7a2626f11cdf1dbad8abd5f",
                    operation="UPDATE",
                    pgid="pgtrigger_audit_update_7754c",
                    table="devices_certificate",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="certificate",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_delete",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY[]::text[]); RETURN NULL;",
                    hash="3db37f8b611767cc48f596023704d6eb604b1d41",
                    operation="DELETE",
                    pgid="pgtrigger_audit_delete_a2740",
                    table="devices_certificate",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.CheckConstraint(
                condition=models.Q(("tier__in", ["self", "partner", "authority"])),
                name="devices_enrollment_tier_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.CheckConstraint(
                condition=models.Q(("status__in", ["active", "suspended", "unenrolling", "unenrolled"])),
                name="devices_enrollment_status_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.UniqueConstraint(
                condition=models.Q(("ended_at", None)), fields=("device",), name="devices_one_live_enrollment"
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.CheckConstraint(
                condition=models.Q(("ended_at", None), ("status", "unenrolled"), _connector="XOR"),
                name="devices_ended_when_unenrolled",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("ended_at", None), _negated=True),
                    models.Q(("tier", "self"), models.Q(("approver", None), _negated=True), _connector="XOR"),
                    _connector="OR",
                ),
                name="devices_approver_fits_tier",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=models.CheckConstraint(
                condition=models.Q(("owner", models.F("approver")), _negated=True),
                name="devices_not_own_approver",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_enrollment_own",
                rows="owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid)",
            ),
        ),
        migrations.AddConstraint(
            model_name="enrollment",
            constraint=apps.accounts.tenancy.Policy(
                command="SELECT",
                name="devices_enrollment_overseen",
                rows="approver_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid)",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="enrollment",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_insert",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['updated_at']::text[], to_jsonb(NEW) - ARRAY['updated_at']::text[], ARRAY['webhook_secret', 'webhook_url']::text[]); RETURN NULL;",
                    hash="ae95079f5ad7c8fc7585160662d66182df37a402",
                    operation="INSERT",
                    pgid="pgtrigger_audit_insert_809ca",
                    table="devices_enrollment",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="enrollment",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_update",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN ((to_jsonb(OLD) - ARRAY['updated_at']::text[] <> to_jsonb(NEW) - ARRAY['updated_at']::text[]))",
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['updated_at']::text[], to_jsonb(NEW) - ARRAY['updated_at']::text[], ARRAY['webhook_secret', 'webhook_url']::text[]); RETURN NULL;",
                    hash="06a792c8a228a6214ab55154599fb5972cdab097",
                    operation="UPDATE",
                    pgid="pgtrigger_audit_update_57b4a",
                    table="devices_enrollment",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="enrollment",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_delete",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY['updated_at']::text[], to_jsonb(NEW) - ARRAY['updated_at']::text[], ARRAY['webhook_secret', 'webhook_url']::text[]); RETURN NULL;",
                    hash="fe15bcec4b3db2f0fe7565b69eac9ae9628b3f5a",
                    operation="DELETE",
                    pgid="pgtrigger_audit_delete_e6ce8",
                    table="devices_enrollment",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="changerequest",
            index=models.Index(
                condition=models.Q(("status", "pending")), fields=["delay_until"], name="devices_request_due"
            ),
        ),
        migrations.AddConstraint(
            model_name="changerequest",
            constraint=models.CheckConstraint(
                condition=models.Q(("kind__in", ["unenroll", "reconfigure", "replace_token"])),
                name="devices_changerequest_kind_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="changerequest",
            constraint=models.CheckConstraint(
                condition=models.Q(("status__in", ["pending", "approved", "denied", "expired", "cancelled"])),
                name="devices_changerequest_status_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="changerequest",
            constraint=models.UniqueConstraint(
                condition=models.Q(("status", "pending")),
                fields=("enrollment",),
                name="devices_one_pending_request",
            ),
        ),
        migrations.AddConstraint(
            model_name="changerequest",
            constraint=models.UniqueConstraint(
                condition=models.Q(("link_hash", ""), _negated=True),
                fields=("link_hash",),
                name="devices_request_link",
            ),
        ),
        migrations.AddConstraint(
            model_name="changerequest",
            constraint=apps.accounts.tenancy.Policy(
                command="SELECT",
                name="devices_changerequest_named",
                rows="enrollment_id IN (SELECT id FROM devices_enrollment)",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="changerequest",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_insert",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash', 'token_hash']::text[]); RETURN NULL;",
                    hash="03041e855889b0f5776fc06ef478203cb76329a6",
                    operation="INSERT",
                    pgid="pgtrigger_audit_insert_4d8ca",
                    table="devices_changerequest",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="changerequest",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_update",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN ((to_jsonb(OLD) - ARRAY[]::text[] <> to_jsonb(NEW) - ARRAY[]::text[]))",
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash', 'token_hash']::text[]); RETURN NULL;",
                    hash="a0e7543ae22e37e94deecb2deeddcdd49aa4a699",
                    operation="UPDATE",
                    pgid="pgtrigger_audit_update_5745d",
                    table="devices_changerequest",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="changerequest",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_delete",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash', 'token_hash']::text[]); RETURN NULL;",
                    hash="7258bca132b29c9ab070944679e94c94fc5c1b6d",
                    operation="DELETE",
                    pgid="pgtrigger_audit_delete_03049",
                    table="devices_changerequest",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddIndex(
            model_name="event",
            index=models.Index(fields=["enrollment", "occurred_at"], name="devices_event_by_enrollment"),
        ),
        migrations.AddConstraint(
            model_name="event",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    (
                        "event_type__in",
                        [
                            "block",
                            "bypass_attempt",
                            "tamper",
                            "heartbeat",
                            "config_change",
                            "unenroll",
                            "app_block",
                            "install_block",
                            "vpn_detected",
                            "extension_removed",
                        ],
                    )
                ),
                name="devices_event_event_type_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="event",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_event_own",
                rows="device_id IN (SELECT id FROM devices_device WHERE owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid))",
            ),
        ),
        migrations.AddConstraint(
            model_name="event",
            constraint=apps.accounts.tenancy.Policy(
                command="SELECT",
                name="devices_event_named",
                rows="enrollment_id IN (SELECT id FROM devices_enrollment WHERE owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid) OR ended_at IS NULL)",
            ),
        ),
        migrations.AddConstraint(
            model_name="incident",
            constraint=models.CheckConstraint(
                condition=models.Q(("kind__in", ["bypass", "tamper", "missed_heartbeat"])),
                name="devices_incident_kind_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="incident",
            constraint=models.UniqueConstraint(
                condition=models.Q(("closed_at", None)),
                fields=("enrollment", "kind"),
                name="devices_one_open_incident",
            ),
        ),
        migrations.AddConstraint(
            model_name="incident",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_incident_named",
                rows="enrollment_id IN (SELECT id FROM devices_enrollment WHERE owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid) OR ended_at IS NULL)",
            ),
        ),
        migrations.AddIndex(
            model_name="partnership",
            index=models.Index(
                condition=models.Q(("status", "invited")),
                fields=["expires_at"],
                name="devices_invitation_expiry",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=models.CheckConstraint(
                condition=models.Q(("status__in", ["invited", "active", "revoked", "expired"])),
                name="devices_partnership_status_valid",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=models.CheckConstraint(
                condition=models.Q(("inviter", models.F("invitee")), _negated=True),
                name="devices_not_own_partner",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=models.CheckConstraint(
                condition=models.Q(("invitee", None), ("status", "active"), _negated=True),
                name="devices_partners_are_two",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=models.UniqueConstraint(
                django.db.models.functions.comparison.Least("inviter", "invitee"),
                django.db.models.functions.comparison.Greatest("inviter", "invitee"),
                condition=models.Q(("status__in", ["invited", "active"]), ("invitee__isnull", False)),
                name="devices_one_partnership_a_pair",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=models.UniqueConstraint(
                condition=models.Q(("status__in", ["invited", "active"])),
                fields=("email", "inviter"),
                name="devices_one_invitation_an_address",
            ),
        ),
        migrations.AddConstraint(
            model_name="partnership",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_partnership_either",
                rows="(SELECT nullif(current_setting('outgate.tenant', true), '')::uuid) IN (inviter_id, invitee_id)",
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="partnership",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_insert",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash']::text[]); RETURN NULL;",
                    hash="6f49487baa2b8cbbc78875296e3f70cd431d6155",
                    operation="INSERT",
                    pgid="pgtrigger_audit_insert_b3c37",
                    table="devices_partnership",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="partnership",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_update",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    condition="WHEN ((to_jsonb(OLD) - ARRAY[]::text[] <> to_jsonb(NEW) - ARRAY[]::text[]))",
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash']::text[]); RETURN NULL;",
                    hash="1bce7eb664a61305820a6a16fb38e8257c9a8916",
                    operation="UPDATE",
                    pgid="pgtrigger_audit_update_057ae",
                    table="devices_partnership",
                    when="AFTER",
                ),
            ),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name="partnership",
            trigger=pgtrigger.compiler.Trigger(
                name="audit_delete",
                sql=pgtrigger.compiler.UpsertTriggerSql(
                    func="PERFORM accounts_audit(TG_TABLE_NAME, 'id', TG_OP, to_jsonb(OLD) - ARRAY[]::text[], to_jsonb(NEW) - ARRAY[]::text[], ARRAY['link_hash']::text[]); RETURN NULL;",
                    hash="a753cc918cc9901fbb33dc16401ec37f1556016f",
                    operation="DELETE",
                    pgid="pgtrigger_audit_delete_4afe3",
                    table="devices_partnership",
                    when="AFTER",
                ),
            ),
        ),
        migrations.AddConstraint(
            model_name="snapshot",
            constraint=models.UniqueConstraint(
                fields=("enrollment", "date"), name="devices_one_snapshot_a_day"
            ),
        ),
        migrations.AddConstraint(
            model_name="snapshot",
            constraint=apps.accounts.tenancy.Policy(
                command="ALL",
                name="devices_snapshot_named",
                rows="enrollment_id IN (SELECT id FROM devices_enrollment WHERE owner_id = (SELECT nullif(current_setting('outgate.tenant', true), '')::uuid) OR ended_at IS NULL)",
            ),
        ),
    ]
