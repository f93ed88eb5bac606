import pytest

from schemas.errors import InputError
from schemas.secrets import scrubbed
from schemas.settings.file import override, parse_settings, read_settings
from schemas.settings.sections import Settings

FLEET = {"fleet": {"vehicles": 1, "capacity": 1}}
ERP = {"connections": {"erp": {"url_env": "ERP_URL"}}}
URLS = [
    "postgresql://me:hunter2@db/erp",
    "postgresql://me:a/hunter2?#@hunter2@db:5432/erp",
    "postgresql://db/erp?user=me&password=hunter2",
    "postgresql://db:5432/erp?password=a@hunter2",
    "mssql+pyodbc:///?odbc_connect=PWD%3Dhunter2",
    "https://hunter2@files/sales.csv",
    "https://files/sales.csv?sv=1&sig=a/hunter2",
]


@pytest.mark.parametrize("url", URLS)
def test_published_settings_hold_no_secret_and_can_be_read_back(url):
    sections = {
        "connections": {"erp": {"url": url}},
        "data": {"demand": [url, "what?=.csv", {"connection": "erp", "table": "sales"}]},
        "publish": [{"url": url}, {"connection": "erp", "schema": "bi"}],
    }
    settings = override(parse_settings(FLEET | sections), {"plan.horizon": 5})
    assert (settings.connections["erp"].url, settings.publish[1].name) == (url, "erp.bi")
    published = settings.model_dump_json()
    assert "hunter2" not in published + settings.publish[0].name
    assert Settings.model_validate_json(published).data.demand[1:] == settings.data.demand[1:]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('[connections]\nerp = "{url}"', "should be a section"),
        ('[connections]\nerp = {{ url_env = "{url}" }}', "name of an environment variable"),
        ('[connections]\nerp = {{ url = "{url}" ', "not valid TOML"),
        ('[connections]\nerp = {{ url = ["{url}"] }}', "valid string"),
        ('[connections]\nerp = {{ url = "host=db password=hunter2" }}', "url should be like"),
        ('[secrets]\nERP_URL = "{url}"', "name of a Secret block"),
    ],
)
def test_a_mistake_does_not_show_the_password(tmp_path, lines, message):
    (tmp_path / "sirp.toml").write_text(lines.format(url=URLS[0]))
    with pytest.raises(InputError, match=message) as error:
        read_settings(tmp_path / "sirp.toml")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"data": {"sites": {"connection": "epr", "table": "t"}}}, "settings: data.sites: .* has no 'epr'; did you"),
        ({"data": {"sites": {"connection": "erp"}}}, "data.sites: give either table or query"),
        ({"data": {"sites": {"connection": "erp", "tabel": "t"}}}, r"did you mean data.sites.table\?"),
        ({"data": {"sites": 3}}, "data.sites: should be a path"),
        ({"publish": [{"connection": "erp", "shema": "t"}]}, r"did you mean publish.schema\?"),
        ({"publish": [{"connection": "erp", "tables": ["route"]}]}, "did you mean routes"),
        ({"publish": [{"connection": "bi"}]}, "publish: .* has no 'bi'"),
        ({"publish": [{}]}, "give either connection or url"),
    ],
)
def test_mistakes_are_named(sections, message):
    with pytest.raises(InputError, match=message):
        parse_settings(FLEET | ERP | sections)


def test_a_drivers_words_lose_every_form_of_a_secret(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "of-the-environment")
    monkeypatch.setenv("PWD", "/srv/planning")
    url = "postgresql://me:a%2Fb%2Fc@db/erp?sslpassword=other"
    words = f"{url} a/b/c a%2Fb%2Fc other of-the-environment /srv/planning"
    assert scrubbed(words, url) == "postgresql://db/erp *** *** *** *** /srv/planning"


def test_the_key_of_a_tile_server_is_not_published():
    settings = parse_settings(FLEET | {"board": {"tiles": "https://maps.lan/{z}/{x}/{y}.png?key=hunter2"}})
    assert settings.board.tiles.endswith("hunter2")
    assert "hunter2" not in settings.model_dump_json()
