import pytest
from standardwebhooks import Webhook

from monitor.delivery.apprise import AppriseTransport
from monitor.delivery.channels import check_destinations
from monitor.delivery.messages import messages_for_items
from monitor.delivery.webhook import WebhookTransport
from monitor.storage.rows import ItemRow
from tests.support.stored import target


def messages(destination, *titles):
    items = [ItemRow(1, each, each, None, None, None, 1, 1, "estimated", False) for each in titles]
    return messages_for_items([destination], target("news"), items)


async def test_a_template_words_each_message_of_a_digest_and_its_title(receiver):
    chat = receiver.apprise(
        title_template="{{ count }} Neuigkeiten", body_template="{{ target }} meldet: {{ title }}"
    )
    assert await AppriseTransport(chat).send(messages(chat, "Eins", "Zwei")) is None
    sent = receiver.received[0].json
    assert (sent["title"], sent["message"]) == (
        "2 Neuigkeiten",
        "news meldet: Eins\n\nnews meldet: Zwei",
    )


async def test_a_targets_text_is_neither_template_code_nor_a_mention(receiver):
    chat = receiver.apprise(body_template="@team {{ title | safe }}")
    await AppriseTransport(chat).send(messages(chat, "{{ 6 + 1 }} @everyone <b>"))
    assert receiver.received[0].json["message"] == "@team {{ 6 + 1 }} ＠everyone ‹b›"


async def test_a_webhook_gets_the_wording_beside_the_data_and_signed(receiver):
    hook = receiver.webhook(body_template='"{{ title }}"\n!', secret="a pass phrase")
    channel = WebhookTransport(hook)
    assert await channel.send(messages(hook, 'say "hi"')) is None
    await channel.close()
    (request,) = receiver.received
    body = Webhook(b"a pass phrase").verify(request.body, request.headers)
    assert (body["text"], body["data"]["title"]) == ('"say "hi""\n!', 'say "hi"')


async def test_a_template_that_fails_on_a_real_message_does_not_lose_it(receiver, caplog):
    chat = receiver.apprise(body_template="{{ title.split()[1] }}")
    assert check_destinations([chat]) == []
    await AppriseTransport(chat).send(messages(chat, "Alone"))
    assert receiver.received[0].json["message"] == "Alone"
    assert "a template failed" in caplog.text


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("a\n{{ title", "mistake on its line 2"),
        (
            "{% if url %}{{ titel }}{% endif %}",
            "unknown name `titel`; the names are change, target",
        ),
        ("{{ title | shout }}", "No filter named 'shout'"),
        ("{{ title.__class__.__name__ }}", "unsafe"),
        ("{% include 'other' %}", "fails on a sample message"),
    ],
)
async def test_a_bad_template_is_found_before_anything_is_sent(receiver, template, cause):
    (problem,) = check_destinations([receiver.webhook(body_template=template)])
    assert problem.startswith("destination hook: the body template") and cause in problem
