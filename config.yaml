# The Home Assistant add-on. Its folder is its build context, so it has to be the project's root.
name: gridling
version: "0.1.0"
slug: gridling
description: Plans a home's battery and car charging around prices and sun
arch: [aarch64, amd64]
stage: experimental
homeassistant_api: true
ingress: true
ingress_port: 8420
panel_icon: mdi:home-battery
uart: true
tmpfs: true
timeout: 30 # to hand the devices back
backup: cold
map:
  - type: addon_config
    read_only: false
options:
  read_only: true
schema:
  read_only: bool
