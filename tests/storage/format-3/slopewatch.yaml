alerts:
  learning_h: 1
analysis:
  fmin_hz: 1
  frequencies: 16
  step_s: 600
  window_s: 600
data_dir: data
http: null
stations:
  XX.BASE: {}
  XX.CREST:
    drivers:
      level_m:
        channel: VWL
        scale: 0.01
    rain:
      channel: VRR
      reports: counter
      scale: 0.2
    reference: XX.BASE
    temperature:
      channel: LKO
  XX.SLIDE: {}
workers: 1
