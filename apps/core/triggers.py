import pgtrigger


def append_only() -> list[pgtrigger.Trigger]:
    """For a model's `Meta.triggers`: the database refuses to change or remove its rows."""
    return [
        pgtrigger.Trigger(
            name="append_only",
            when=pgtrigger.Before,
            level=pgtrigger.Statement,
            operation=pgtrigger.Update | pgtrigger.Delete | pgtrigger.Truncate,
            func="RAISE EXCEPTION 'The table % is append-only', TG_TABLE_NAME;",
        )
    ]
