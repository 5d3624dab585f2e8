import pytest

from apps.ops.lab import Lab


@pytest.fixture
def lab(caplog):
    with Lab() as lab:
        yield lab
    # An exception on the lab's loop reaches no test: it is only logged.
    assert [record.getMessage() for record in caplog.get_records("call") if record.name == "asyncio"] == []


@pytest.fixture
def judge(lab):
    return lab.judge()


@pytest.fixture
def echo(lab):
    async def handler(reader, writer):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()

    return lab.server(handler)


@pytest.fixture(params=["http", "socks4", "socks5"])
def protocol(request):
    return request.param
