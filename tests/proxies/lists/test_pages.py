import pytest

from apps.core.errors import BadInput
from apps.proxies.lists import ProxyRecord, read_list

PAGE = """\
<!DOCTYPE html>
<script>var backend = "<td>203.0.113.1:80</td>";</script>
<p>Set your browser to 127.0.0.1:8080 first.</p>
<!-- <br>203.0.113.2:80<br> -->
<table><tr><td>Home<td>About</table>
<table>
<tr><th>Port<th title="a > b">IP<br>Address<th>Code<th>Version
<tr><td><select><option>80<option>3128</select><td><input><td><td>
<tr><td>1080<td><a href="#">192.0.<span style="display: none">9</span>2.1</a>&nbsp;<td>DE<td>Socks4
<tr><td><script>port()</script><td>192.0.2.2<td>DE<td>Socks4
</table>
"""


def test_a_table_is_read_by_its_header_and_the_rest_of_the_page_ignored():
    found = read_list(PAGE.encode())
    assert found.proxies == [ProxyRecord("192.0.2.1", 1080, "socks4", country="DE")]
    assert [(row.line, row.text, row.reason) for row in found.skipped] == [
        (10, "192.0.2.2", "the port is missing")
    ]


@pytest.mark.parametrize(
    "page",
    [
        "<pre>Fresh list\n192.0.2.1:80\n192.0.2.2 80</pre>",
        "<html><textarea>192.0.2.1:80\n192.0.2.2:80</textarea>",
        "192.0.2.1:80<br>192.0.2.2:80<br/>",
        "<ul><li><b>192.0.2.1</b>:80<li>192.0.2.2&#58;80</ul>",
        "<table><tr><td>Menu<td>192.0.2.1:80<br>192.0.2.2:80</table>",
        "<table><tr><td>1<td>192.0.2.1<td>80<tr><td>2<td>192.0.2.2<td>80</table>",
        "<table><tr><td><table><tr><td>192.0.2.1:80</table></table><div>192.0.2.2:80</div>",
    ],
)
def test_lists_are_found_in_any_markup(page):
    found = read_list(page.encode())
    assert found.proxies == [ProxyRecord("192.0.2.1", 80, "http"), ProxyRecord("192.0.2.2", 80, "http")]
    assert (found.parser, found.skipped) == ("html", [])


def test_an_error_page_is_refused():
    with pytest.raises(BadInput, match="read as html"):
        read_list(b"<html><h1>404</h1><address>Server at example.com Port 80</address></html>")
