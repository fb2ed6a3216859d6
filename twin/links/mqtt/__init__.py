"""MQTT, with JSON payloads."""

from twin.links.mqtt.addresses import TopicMap
from twin.links.mqtt.config import MqttConfig
from twin.links.protocols import LinkProtocol

PROTOCOL = LinkProtocol(
    MqttConfig,
    TopicMap,
    reader="link:MqttReader",
    driver="link:MqttLink",
    probe="probe:examine",
    drafter="drafts:MqttDrafter",
)
