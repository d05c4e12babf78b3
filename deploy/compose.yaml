# Forebay and its broker. Put the plant file, its data, site.plan and ca.crt in deploy/site/, and the
# broker's certificate, key and passwords in deploy/mosquitto/. docs/runbook.md gives the steps.
#
# Compose mounts a secret with the owner and the mode that it has on the host. Give each to the
# user who reads it, and to no one else:
#
#   install -o 10001 -g 10001 -m 400 PASSWORD_FILE deploy/mqtt-password
#   chown 1883:1883 deploy/mosquitto/broker.key deploy/mosquitto/passwords

services:
  broker:
    image: eclipse-mosquitto:2
    command: mosquitto -c /etc/mosquitto/forebay/mosquitto.conf
    ports: ["8883:8883"]
    volumes: ["./mosquitto:/etc/mosquitto/forebay:ro"]
    restart: unless-stopped

  forebay:
    build: { context: .., dockerfile: deploy/Dockerfile }
    user: "10001:10001"
    hostname: forebay  # or each new container would take itself for a second commander
    command: >-
      run /etc/forebay/plant.toml --plan /etc/forebay/site.plan --state /var/lib/forebay
      --broker mqtts://forebay@broker:8883 --mqtt-ca /etc/forebay/ca.crt
      --mqtt-password-file /run/secrets/mqtt-password --listen 0.0.0.0:8650
    ports: ["127.0.0.1:8650:8650"]  # the console, for this machine alone
    volumes: ["./site:/etc/forebay:ro", "state:/var/lib/forebay", "cache:/var/cache/forebay"]
    secrets: [mqtt-password]
    depends_on: [broker]
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  state:
  cache:

secrets:
  mqtt-password:
    file: ./mqtt-password
