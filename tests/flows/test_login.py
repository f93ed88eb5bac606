import httpx

from flows.login import OWN_LOGIN, login_of


def test_a_login_is_made_once_for_each_workspace_and_kept_from_others(tmp_path, monkeypatch):
    first = login_of(tmp_path / "one")
    (tmp_path / "one" / "login").chmod(0o644)
    assert login_of(tmp_path / "one") == first != login_of(tmp_path / "other")
    assert (tmp_path / "one" / "login").stat().st_mode & 0o777 == 0o600
    monkeypatch.setenv(OWN_LOGIN, "me:chosen")
    assert login_of(tmp_path / "one") == "me:chosen"


def test_the_server_of_a_single_command_asks_for_it_too(prefect):
    assert httpx.post(f"{prefect}/block_documents/filter", trust_env=False).status_code == 401
