<!-- Sluice rewrites this file at every start. -->
<clickhouse>
    <users_config>{folder}/clickhouse/users.xml</users_config>
    <tmp_path>{folder}/clickhouse/data/tmp/</tmp_path>
    <user_files_path>{folder}/clickhouse/data/user_files/</user_files_path>
    <backups>
        <allowed_path>{folder}/backups/</allowed_path>
    </backups>
    <timezone>UTC</timezone>

    <!-- No system log table is configured, and failed queries are not logged:
         both would hold personal data. The client gets the error. -->
    <logger>
        <console>1</console>
        <async>0</async>
        <levels>
            <executeQuery>none</executeQuery>
            <TCPHandler>none</TCPHandler>
        </levels>
    </logger>

    <async_load_databases>false</async_load_databases>
    <database_atomic_delay_before_drop_table_sec>0</database_atomic_delay_before_drop_table_sec>
    <max_table_size_to_drop>0</max_table_size_to_drop>
    <max_partition_size_to_drop>0</max_partition_size_to_drop>

    <!-- Sized for two cores shared with the server. -->
    <max_server_memory_usage>2147483648</max_server_memory_usage>
    <!-- Count this process only, not all that shares its container. -->
    <memory_worker_use_cgroup>false</memory_worker_use_cgroup>
    <merges_mutations_memory_usage_soft_limit>805306368</merges_mutations_memory_usage_soft_limit>
    <mark_cache_size>268435456</mark_cache_size>
    <index_mark_cache_size>67108864</index_mark_cache_size>
    <uncompressed_cache_size>0</uncompressed_cache_size>
    <query_condition_cache_size>33554432</query_condition_cache_size>
    <max_thread_pool_free_size>64</max_thread_pool_free_size>
    <background_pool_size>4</background_pool_size>
    <background_merges_mutations_concurrency_ratio>2</background_merges_mutations_concurrency_ratio>
    <background_schedule_pool_size>8</background_schedule_pool_size>
    <background_common_pool_size>2</background_common_pool_size>
    <background_move_pool_size>1</background_move_pool_size>
    <background_fetches_pool_size>1</background_fetches_pool_size>
    <!-- A mutation that finds the pool busy pauses before its next part, and an erasure
         visits every part of every month. The defaults would make that take minutes. -->
    <background_processing_pool_thread_sleep_seconds_if_nothing_to_do>0.005</background_processing_pool_thread_sleep_seconds_if_nothing_to_do>
    <background_processing_pool_task_sleep_seconds_when_no_work_random_part>0.001</background_processing_pool_task_sleep_seconds_when_no_work_random_part>
    <background_processing_pool_task_sleep_seconds_when_no_work_multiplier>2</background_processing_pool_task_sleep_seconds_when_no_work_multiplier>
    <background_processing_pool_task_sleep_seconds_when_no_work_max>2</background_processing_pool_task_sleep_seconds_when_no_work_max>

    <merge_tree>
        <!-- The defaults exceed the eight slots of the pool above. An erasure takes two at most. -->
        <number_of_free_entries_in_pool_to_execute_mutation>7</number_of_free_entries_in_pool_to_execute_mutation>
        <number_of_free_entries_in_pool_to_lower_max_size_of_merge>2</number_of_free_entries_in_pool_to_lower_max_size_of_merge>
        <number_of_free_entries_in_pool_to_execute_optimize_entire_partition>2</number_of_free_entries_in_pool_to_execute_optimize_entire_partition>
        <!-- Parts torn by a power cut are moved to detached/ and do not stop a start. -->
        <max_suspicious_broken_parts>10000</max_suspicious_broken_parts>
        <max_suspicious_broken_parts_bytes>107374182400</max_suspicious_broken_parts_bytes>
    </merge_tree>
</clickhouse>
