import pytest

from apps.crawling.extraction import extract
from tests.crawling.extraction.pages import kettle, read, sale, script

AMAZON = """
<span id="productTitle"> Steel Kettle </span><a id="bylineInfo">Besuchen Sie den Boil-Store</a>
<img id="landingImage" src="data:," data-a-dynamic-image='{"https://img.example/k.jpg":[9,9]}'>
<div id="sims"><span class="a-price"><span class="a-offscreen">3,00 €</span></span></div>"""
AMAZON_URL = "https://www.amazon.de/Kettle/dp/B000000001?th=1"


@pytest.mark.parametrize(
    "box",
    [
        '<span id="priceblock_ourprice">30,00 €</span><span id="priceblock_dealprice">24,90 €</span>',
        """<div id="corePrice_feature_div">
        <span class="a-price a-text-price"><span class="a-offscreen">30,00 €</span></span>
        <span class="a-price"><span class="a-offscreen">24,90 €</span></span></div>""",
        '<div id="apex_desktop"><span class="priceToPay"><span>24,</span><span>90</span>€</span>',
        '<div id="olp_feature_div">Neu (7) ab <span class="a-color-price">24,90 €</span></div>',
    ],
)
def test_amazon_layouts(box):
    product = extract(AMAZON + box, AMAZON_URL)
    assert (*sale(product), product.availability) == ("24.90", "EUR", "in_stock")
    assert (product.name, product.sku, product.brand) == ("Steel Kettle", "B000000001", "Boil")
    assert product.image == "https://img.example/k.jpg"


def test_an_unavailable_amazon_item_takes_no_neighbours_price():
    product = extract(AMAZON + '<div id="outOfStock"></div>', AMAZON_URL)
    assert (product.price, product.availability) == (None, "out_of_stock")


@pytest.mark.parametrize(
    "listing",
    [
        '<h1 id="itemTitle"><span>Details about</span> Kettle</h1><span id="prcIsum">GBP 11.19</span>',
        '<h1 class="x-item-title__mainTitle">Kettle</h1><div class="x-price-primary">£11.19</div>',
    ],
)
def test_ebay_gives_the_sellers_price_and_not_its_conversion(listing):
    product = extract(script(kettle()) + listing + "<b>24,90 €</b>", "https://www.ebay.ie/itm/k/123456789012")
    assert (*sale(product), product.name, product.sku) == ("11.19", "GBP", "Kettle", "123456789012")


def test_an_ended_ebay_listing_is_out_of_stock():
    body = script(kettle()) + '<div class="d-statusmessage">This listing has ended.</div>'
    assert read(body, url="https://www.ebay.com/itm/123456789012").availability == "out_of_stock"


def test_etsy_gives_the_price_in_the_buy_box():
    box = '<div data-buy-box-region="price"><p>Price: £18.00+</p><p>Original Price: £22.00+</p></div>'
    product = read(script(kettle()) + box, url="https://www.etsy.com/uk/listing/1234567/kettle")
    assert (*sale(product), product.sku) == ("18.00", "GBP", "1234567")


@pytest.mark.parametrize(
    ("host", "parser", "brand"),
    [
        ("www.amazon.co.uk", None, "Boil"),
        ("amazon.com.mx", None, "Boil"),
        ("amazon.shop.example", None, None),
        ("notamazon.com", None, None),
        ("shop.example", "amazon", "Boil"),
        ("www.amazon.de", "generic", None),
    ],
)
def test_the_host_chooses_the_parser_unless_one_is_named(host, parser, brand):
    assert extract(AMAZON, f"https://{host}/", parser=parser).brand == brand


def test_an_unknown_parser_is_refused():
    with pytest.raises(ValueError, match="no parser 'bazaar'"):
        read(parser="bazaar")
