//! The functions that a read may call. Each only computes: none waits, locks, changes a setting, opens a
//! file, or runs SQL that it is given as text.

use crate::Dialect;

const EVERYWHERE: &str = "
    count sum avg min max row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value last_value nth_value
    coalesce nullif abs round ceil ceiling floor sign mod power sqrt exp ln log sin cos tan asin acos atan atan2
    lower upper length substr trim ltrim rtrim replace concat
    current_date current_time current_timestamp json_array json_object version";

const POSTGRES: &str = "
    array_agg string_agg bool_and bool_or every bit_and bit_or bit_xor any_value mode percentile_cont percentile_disc grouping
    stddev stddev_pop stddev_samp variance var_pop var_samp corr covar_pop covar_samp regr_slope regr_intercept regr_r2
    regr_count regr_avgx regr_avgy regr_sxx regr_sxy regr_syy greatest least num_nulls num_nonnulls row array all any some
    trunc div pow cbrt log10 pi degrees radians cot sinh cosh tanh sind cosd tand gcd lcm scale trim_scale width_bucket random
    char_length character_length octet_length bit_length left right lpad rpad btrim initcap reverse repeat strpos position substring
    split_part translate concat_ws format ascii chr starts_with md5 sha256 encode decode to_hex quote_literal quote_ident normalize
    convert_from convert_to regexp_replace regexp_match regexp_matches regexp_like regexp_count regexp_instr regexp_substr
    regexp_split_to_array regexp_split_to_table string_to_array string_to_table to_char to_number to_date to_timestamp
    now localtime localtimestamp clock_timestamp statement_timestamp transaction_timestamp age date time timezone isfinite
    date_trunc date_part date_bin date_add date_subtract make_date make_time make_timestamp make_timestamptz make_interval
    justify_days justify_hours justify_interval text int4 int8 float8 numeric bool gen_random_uuid pg_typeof
    generate_series generate_subscripts unnest cardinality array_length array_lower array_upper array_ndims array_dims array_append
    array_prepend array_cat array_position array_positions array_remove array_replace array_to_string array_to_json
    to_json to_jsonb row_to_json json_agg jsonb_agg json_object_agg jsonb_object_agg json_build_object jsonb_build_object
    json_build_array jsonb_build_array json_array_length jsonb_array_length json_array_elements jsonb_array_elements
    json_array_elements_text jsonb_array_elements_text json_each jsonb_each json_each_text jsonb_each_text json_object_keys
    jsonb_object_keys json_extract_path jsonb_extract_path json_extract_path_text jsonb_extract_path_text json_typeof jsonb_typeof
    json_strip_nulls jsonb_strip_nulls jsonb_object jsonb_set jsonb_insert jsonb_pretty jsonb_exists jsonb_path_exists jsonb_path_match
    jsonb_path_query jsonb_path_query_array jsonb_path_query_first json_to_record jsonb_to_record json_to_recordset jsonb_to_recordset
    json_value json_query json_exists json_arrayagg json_objectagg
    to_tsvector to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery ts_rank ts_rank_cd ts_headline
    int4range int8range numrange daterange tsrange tstzrange isempty lower_inc upper_inc lower_inf upper_inf range_agg
    host masklen network family point similarity word_similarity levenshtein soundex unaccent
    jsonb_contains jsonb_exists_any jsonb_exists_all jsonb_set_lax jsonb_to_tsvector setweight tsvector_to_array enum_range enum_first
    enum_last array_fill trim_array factorial min_scale asinh acosh atanh asind acosd atand atan2d sha224 sha384 sha512 to_ascii
    quote_nullable range_merge range_intersect_agg abbrev broadcast netmask get_bit get_byte bit_count pg_size_pretty difference
    strict_word_similarity current_database";

const MYSQL: &str = "
    group_concat bit_and bit_or bit_xor std stddev stddev_pop stddev_samp variance var_pop var_samp median percentile_cont
    percentile_disc any_value grouping if ifnull isnull nvl nvl2 greatest least field elt interval row all any some values
    truncate pow log2 log10 pi degrees radians cot rand conv bin oct hex unhex crc32 bit_count format
    char_length character_length octet_length bit_length left right mid lpad rpad reverse repeat space instr locate position substring
    substring_index concat_ws lcase ucase ascii ord char chr insert strcmp find_in_set soundex quote md5 sha1 sha2 to_base64 from_base64
    regexp_replace regexp_substr regexp_instr regexp_like to_char uuid bin_to_uuid uuid_to_bin inet_aton inet_ntoa
    now sysdate curdate curtime localtime localtimestamp utc_date utc_time utc_timestamp date time timestamp year quarter month week day
    hour minute second microsecond monthname dayname dayofmonth dayofweek dayofyear weekday weekofyear yearweek last_day
    date_add date_sub adddate subdate addtime subtime add_months datediff timediff timestampadd timestampdiff period_add period_diff
    date_format time_format str_to_date from_unixtime unix_timestamp convert_tz makedate maketime to_days from_days to_seconds
    time_to_sec sec_to_time json_extract json_unquote json_quote json_value json_query json_exists json_length json_keys json_type
    json_valid json_depth json_contains json_contains_path json_overlaps json_search json_set json_insert json_replace json_remove
    json_merge_patch json_arrayagg json_objectagg json_pretty json_compact json_detailed json_array_append json_array_insert json_merge
    json_merge_preserve json_equals sha get_format make_set export_set natural_sort_key inet6_aton inet6_ntoa is_ipv4 is_ipv6 database
    point st_x st_y st_astext st_distance st_distance_sphere st_contains st_geomfromtext";

const SQLITE: &str = "
    total group_concat string_agg median percentile_cont percentile_disc ifnull iif if typeof likely unlikely
    trunc pow log2 log10 pi degrees radians sinh cosh tanh random instr substring concat_ws printf format char unicode hex unhex quote
    like glob octet_length date time datetime julianday unixepoch strftime timediff
    json json_extract json_type json_valid json_quote json_array_length json_set json_insert json_replace json_remove json_patch
    json_group_array json_group_object json_each json_tree bm25 highlight snippet
    jsonb jsonb_extract json_pretty json_error_position asinh acosh atanh likelihood unistr percentile sqlite_version";

const ORACLE: &str = "
    listagg median stats_mode stddev stddev_pop stddev_samp variance var_pop var_samp corr covar_pop covar_samp percentile_cont
    percentile_disc ratio_to_report any_value grouping grouping_id nvl nvl2 decode lnnvl greatest least all any some
    trunc remainder bitand width_bucket instr lpad rpad initcap translate ascii chr soundex reverse sys_connect_by_path rawtohex
    regexp_like regexp_replace regexp_substr regexp_instr regexp_count to_char to_number to_date to_timestamp to_timestamp_tz
    localtimestamp add_months months_between last_day next_day numtodsinterval numtoyminterval from_tz sys_extract_utc
    json_value json_query json_exists json_arrayagg json_objectagg";

/// These functions change a sequence, and read nothing.
pub const SEQUENCE_FUNCTIONS: &[&str] = &["nextval", "setval"];

pub fn is_listed(name: &str, dialect: Dialect) -> bool {
    let own = match dialect {
        Dialect::Postgres => POSTGRES,
        Dialect::MySql | Dialect::MariaDb => MYSQL,
        Dialect::Sqlite => SQLITE,
        Dialect::Oracle => ORACLE,
    };
    EVERYWHERE.split_ascii_whitespace().chain(own.split_ascii_whitespace()).any(|listed| listed == name)
}
