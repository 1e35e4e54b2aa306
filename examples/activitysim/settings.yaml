# Laid over the example's own settings: stop after tour mode choice, and write the tours only.
inherit_settings: True
models:
  - initialize_landuse
  - initialize_households
  - compute_accessibility
  - school_location
  - workplace_location
  - auto_ownership_simulate
  - free_parking
  - cdap_simulate
  - mandatory_tour_frequency
  - mandatory_tour_scheduling
  - joint_tour_frequency
  - joint_tour_composition
  - joint_tour_participation
  - joint_tour_destination
  - joint_tour_scheduling
  - non_mandatory_tour_frequency
  - non_mandatory_tour_destination
  - non_mandatory_tour_scheduling
  - tour_mode_choice_simulate
  - write_tables
checkpoints:
  - non_mandatory_tour_scheduling
output_tables:
  action: include
  prefix: final_
  tables:
    - tours
