# slopewatch config. docs/reference/configuration.md lists every key.
# Relative paths start at this file. ${NAME} takes an environment variable, and
# ${file:PATH} the content of a file.

data_dir: ./data                  # holds the journal

sources:                          # needed only by `run`
  - type: seedlink
    address: 127.0.0.1:18000
    # start: 2026-01-01T00:00:00Z # where a first run begins; without it, now
  # - type: serial
  #   device: /dev/ttyUSB0
  #   format: gcf                 # or miniseed, or text
  #   station: XX.CREST

stations:                         # NET.STA or NET.STA.LOC
  XX.CREST:
    reference: XX.BASE            # a station on stable ground; leave it out if there is none
    # label: North crest          # what messages and the page call it
    # channels: "HH?"             # a lone three-component set is found by itself
    # azimuth_deg: 0              # where channel 1 (or N) points
    # stationxml: network.xml     # responses and azimuths; or gain, in counts per m/s
    # temperature: {channel: LKO} # or {topic: ...} or {file: ...}
  XX.BASE: {}

analysis:
  window_s: 600
  step_s: 300
  fmin_hz: 0.3
  fmax_hz: 30                     # lowered by itself to fit the sample rate

# notify:                         # phones, e-mail and webhooks; try them with `test-alert`
#   - url: ${DUTY_PHONE}          # an Apprise URL, like ntfys://HOST/TOPIC; it is a secret
#     min_severity: critical      # or warning, which is the default, or info
#   - url: ${DUTY_MAIL}           # like mailtos://USER:PASSWORD@HOST?to=duty@example.org
# heartbeat_url: ${HEARTBEAT_URL} # called every minute while the daemon is ready

# influxdb:
#   url: http://127.0.0.1:8086
#   version: 1                    # 2 and 3 take `token: ${INFLUXDB_TOKEN}`, and 2 takes `org`
#   bucket: slopewatch            # must exist

# mqtt:
#   host: 127.0.0.1
#   port: 1883
#   topic_prefix: slopewatch

http:                             # the read-only status page; `http: null` turns it off
  host: 127.0.0.1
  port: 8750
  # public_url: https://example.org/slopes/   # the link that messages give
