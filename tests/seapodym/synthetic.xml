<?xml version="1.0"?>
<par version="1.0">
  <!-- An invented species in an invented sea. synthetic.py writes the files that this names. -->
  <longitudeMin value="160"/> <longitudeMax value="184"/> <latitudeMin value="-4"/> <latitudeMax value="16"/>
  <deltaX value="120"/> <deltaY value="120"/> <deltaT value="30"/> <iterationNumber value="20"/> <nb_layer value="3"/>
  <save_first_date year="2000" month="1"/> <save_last_date year="2000" month="6"/> <nb_step_to_skip value="0"/>

  <strdir value="./"/> <str_file_mask value="mask.txt"/> <strdir_forage value="forage/"/> <strdir_init value="init/"/>
  <strfile_pp value="pp.dym"/>
  <strfile_u layer0="u0.dym" layer1="u1.dym" layer2="u2.dym"/>
  <strfile_v layer0="v0.dym" layer1="v1.dym" layer2="v2.dym"/>
  <strfile_t layer0="t0.dym" layer1="t1.dym" layer2="t2.dym"/>
  <strfile_oxy layer0="oxy0.dym" layer1="oxy1.dym" layer2="oxy2.dym"/>
  <nb_forage value="2"/> <frg_name>near far</frg_name> <day_layer near="0" far="2"/> <night_layer near="0" far="1"/>
  <E value="0.004"/> <c_pp value="0.1"/> <sigma_fcte value="12"/>

  <nb_species value="1"/> <sp_name>syn</sp_name> <nb_life_stages syn="3"/>
  <life_stage> <syn>larvae juvenile adult</syn> </life_stage>
  <nb_cohort_life_stage> <syn>1 1 6</syn> </nb_cohort_life_stage>
  <sp_unit_cohort> <syn>30 30 30 30 30 30 30 300</syn> </sp_unit_cohort>
  <age_compute_habitat> <syn>0 1 2 3 4 4 5 6</syn> </age_compute_habitat>
  <length> <syn>2 10 22 34 44 52 58 70</syn> </length>
  <weight> <syn>0.0002 0.02 0.2 0.8 1.7 2.8 3.9 6.9</syn> </weight>
  <age_recruit syn="3"/> <age_mature syn="4"/>

  <vertical_movement syn="1"/> <seasonal_migrations syn="1"/> <cannibalism_juv syn="1"/>
  <a_sst_spawning syn="2.5"/> <b_sst_spawning syn="28"> <variable min="26" max="30" use="true"/> </b_sst_spawning>
  <alpha_hsp_prey syn="0.02"/> <alpha_hsp_predator syn="0.3"/> <beta_hsp_predator syn="1.4"/>
  <nb_recruitment syn="0.02"> <variable min="0.001" max="0.2" use="true"/> </nb_recruitment>
  <a_adults_spawning syn="0.1"/> <hp_cannibalism syn="40"/>
  <spawning_season_peak syn="120"/> <spawning_season_start syn="1.06"/>
  <a_sst_habitat syn="5"/> <b_sst_habitat syn="23"/> <T_age_size_slope syn="1.5"/>
  <a_oxy_habitat syn="0.05"/> <b_oxy_habitat syn="2.5"/>
  <eF_habitat> <near syn="0.7"/> <far syn="0.4"/> </eF_habitat>
  <sigma_species syn="1.5"> <variable min="0.1" max="5" use="true"/> </sigma_species>
  <c_diff_fish syn="0.8"> <variable min="0" max="1" use="false"/> </c_diff_fish>
  <MSS_species syn="0.9"/> <MSS_size_slope syn="0.8"/>
  <Mp_mean_max syn="0.5"/> <Mp_mean_exp syn="0.3"/> <Ms_mean_max syn="0.02"/> <Ms_mean_slope syn="0.9"/>
  <M_mean_range syn="0.4"/>

  <nb_fishery value="2"/> <list_fishery_name>P1 S2</list_fishery_name> <fishery_catch_units>1 1</fishery_catch_units>
  <mask_fishery_sp> <syn>1 1</syn> </mask_fishery_sp>
  <mask_fishery_no_effort> <syn>0 1</syn> </mask_fishery_no_effort>
  <likelihood_types> <syn>2 2</syn> </likelihood_types> <degrade_fishery_reso_deg value="2"/>
  <likelihood_parameters> <P1 syn="0.3"/> <S2 syn="0.3"/> </likelihood_parameters>
  <file_catch_data> <nb_files syn="1"/> <syn file1="catch.txt"/> </file_catch_data>
  <frq_likelihood syn="1"/> <file_frq_data> <nb_files syn="1"/> <syn file1="lengths.txt"/> </file_frq_data>
  <q_sp_fishery>
    <variables use="true"/>
    <P1 syn="0.002"> <variable min="0" max="0.05" use="true" dyn="0.01"/> </P1>
  </q_sp_fishery>
  <s_sp_fishery>
    <variables use="true"/>
    <P1 syn="12"> <function_type value="3"/> <length_threshold syn="47"/> <right_asymptote syn="0.4"/> </P1>
    <S2 syn="0.2">
      <variable min="0.05" max="1" use="true"/> <function_type value="2"/> <length_threshold syn="40"/>
    </S2>
  </s_sp_fishery>

  <stock_likelihood syn="1"/>
  <mean_stock_obs> <syn value="400" lgmin="160" lgmax="184" ltmin="-4" ltmax="16"/> </mean_stock_obs>
  <tag_likelihood syn="0"/> <file_tag_data> <nb_files syn="1"/> <syn file1="tags_20000515.txt"/> </file_tag_data>
  <nb_region value="2"/>
  <area0 area_id="1" lgmin="160" lgmax="172" ltmin="-4" ltmax="16"/>
  <area1 area_id="2" lgmin="172" lgmax="184" ltmin="-4" ltmax="16"/>
</par>
