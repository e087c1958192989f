from monitor.probe.masking import with_placeholders, with_secrets
from tests.support.stored import target

API = target("api", secrets=("s3cret-token", "other-secret"))
NEXT = "http://127.0.0.1:1/api?page=2&token=s3cret-token"


def test_an_address_to_follow_is_stored_without_its_secrets():
    stored = with_placeholders(API, NEXT)
    assert "s3cret" not in stored
    assert with_secrets(API, stored) == NEXT


def test_a_target_cannot_ask_for_a_secret_by_its_placeholder():
    forged = "http://127.0.0.1:2/" + with_placeholders(API, "other-secret")
    assert "other-secret" not in with_secrets(API, with_placeholders(API, forged))


def test_no_other_secret_takes_the_place_of_one_that_was_renewed():
    renewed = target("api", secrets=("other-secret",))
    assert with_secrets(renewed, with_placeholders(API, NEXT)).endswith("token=***")
