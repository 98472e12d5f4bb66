<!-- A stock server logs every statement, with the words that people search for, to
     files and tables that no erasure reaches. Put this file in the config.d of any
     ClickHouse that Sluice uses. -->
<clickhouse>
    <logger>
        <level>warning</level>
        <size>50M</size>
        <count>2</count>
        <!-- These two quote a statement that fails. Sluice gets the error. -->
        <levels>
            <executeQuery>none</executeQuery>
            <TCPHandler>none</TCPHandler>
        </levels>
    </logger>

    <!-- These tables hold statements, parts of them, or the messages of errors. -->
    <text_log remove="1"/>
    <error_log remove="1"/>
    <crash_log remove="1"/>
    <query_log remove="1"/>
    <query_thread_log remove="1"/>
    <query_views_log remove="1"/>
    <processors_profile_log remove="1"/>
    <opentelemetry_span_log remove="1"/>
    <asynchronous_insert_log remove="1"/>

    <!-- These only grow, all day long. -->
    <trace_log remove="1"/>
    <part_log remove="1"/>
    <metric_log remove="1"/>
    <query_metric_log remove="1"/>
    <asynchronous_metric_log remove="1"/>
    <background_schedule_pool_log remove="1"/>
</clickhouse>
