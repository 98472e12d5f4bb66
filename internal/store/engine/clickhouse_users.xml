<!-- Sluice rewrites this file at every start. -->
<clickhouse>
    <profiles>
        <default>
            <!-- Idle connections notice a shutdown within this many seconds. -->
            <poll_interval>1</poll_interval>
        </default>
        <boot>
            <max_sessions_for_user>1</max_sessions_for_user>
        </boot>
        <reader>
            <!-- 2, not 1: clients send settings, such as a deadline. -->
            <readonly>2</readonly>
            <allow_ddl>0</allow_ddl>
        </reader>
    </profiles>
    <users>
        <!-- The prompt runs as default, without a password. It takes the
             only session, so nobody else can log in that way. -->
        <default>
            <password></password>
            <profile>boot</profile>
            <networks><ip>127.0.0.1</ip></networks>
            <grants>
                <query>GRANT SYSTEM LISTEN, CREATE TEMPORARY TABLE ON *.*</query>
            </grants>
        </default>
        <sluice>
            <password_sha256_hex>{sluice}</password_sha256_hex>
            <profile>default</profile>
            <networks><ip>127.0.0.1</ip></networks>
        </sluice>
        <reader>
            <password_sha256_hex>{reader}</password_sha256_hex>
            <profile>reader</profile>
            <networks><ip>127.0.0.1</ip></networks>
            <grants>
                <query>GRANT SELECT, SHOW ON sluice.*</query>
                <query>GRANT SELECT, SHOW ON system.*</query>
            </grants>
        </reader>
    </users>
</clickhouse>
