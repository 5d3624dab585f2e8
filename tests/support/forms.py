from selectolax.lexbor import LexborHTMLParser


def form_of(client, url):
    """What a browser would send, had nothing been touched, less the multiple choices."""
    form, values = LexborHTMLParser(client.get(url).text).css_first("form[id$=_form]"), {}
    for field in form.css("input[name], textarea[name], select[name]:not([multiple])"):
        chosen = field.css_first("option[selected]") or field
        if field.attributes.get("type") != "checkbox" or "checked" in field.attributes:
            default = "on" if field.attributes.get("type") == "checkbox" else ""
            text = field.text().strip() if field.tag == "textarea" else chosen.attributes.get("value")
            values[field.attributes["name"]] = text or default
    return values
