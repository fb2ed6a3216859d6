"""The PLC as a client of an MQTT broker."""

from plc_emulators.mqtt.server import MqttServer

SERVER = MqttServer
