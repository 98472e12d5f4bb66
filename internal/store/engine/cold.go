package engine

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"io/fs"
	"os"

	"sluice/internal/store/location"
)

// coldPolicy is the storage policy that an embedded ClickHouse has with cold storage.
const coldPolicy = "tiered"

// Inserts never go to the cold volume, so they do not wait for it.
const coldConfig = `<!-- Sluice wrote this for cold storage. ClickHouse needs it for as long as events are there. -->
<clickhouse>
    <storage_configuration>
        <disks><cold>%s</cold></disks>
        <policies>
            <` + coldPolicy + `>
                <volumes>
                    <default><disk>default</disk></default>
                    <cold><disk>cold</disk><perform_ttl_move_on_insert>false</perform_ttl_move_on_insert></cold>
                </volumes>
                <move_factor>0</move_factor>
            </` + coldPolicy + `>
        </policies>
    </storage_configuration>
</clickhouse>
`

// configureCold writes the cold volume's file. Once ClickHouse has started with one,
// it stays when the setting is left out, and cannot be moved.
func (c *clickHouse) configureCold() error {
	file, remembered := c.path("config.d/cold.xml"), c.folder.state.Cold
	switch {
	case c.cold == nil && remembered != "":
		return nil
	case c.cold == nil:
		if err := os.Remove(file); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	case remembered != "" && remembered != c.cold.String():
		return fmt.Errorf("this data folder keeps its old events in %s, not in %s; to move them, back up and restore", remembered, c.cold)
	}
	disk, err := coldDisk(*c.cold, remembered == "")
	config := fmt.Appendf(nil, coldConfig, disk)
	// ClickHouse would start with a wrong bucket or key, and fail only at the first move.
	// One that has worked is not tried again, so that an outage of S3 adds no reason not to start.
	if before, _ := os.ReadFile(file); c.cold.Folder == "" && !bytes.Equal(before, config) {
		err = c.cold.TryBucket()
	}
	if err == nil {
		err = os.MkdirAll(c.path("config.d"), 0o700)
	}
	if err != nil {
		return fmt.Errorf("set up cold storage: %w", err)
	}
	return writeFile(file, config)
}

func coldDisk(l location.Location, first bool) (string, error) {
	x := html.EscapeString
	if l.Folder == "" {
		return fmt.Sprintf("<type>s3</type><endpoint>%s</endpoint><region>%s</region><access_key_id>%s</access_key_id>"+
			"<secret_access_key>%s</secret_access_key><use_environment_credentials>false</use_environment_credentials>",
			x(l.String()), x(l.Region), x(l.AccessKey), x(l.SecretKey)), nil
	}
	var err error
	if first {
		err = os.MkdirAll(l.Folder, 0o700)
	} else if _, err = os.Stat(l.Folder); err != nil { // an empty one in its place would hide years of events
		err = fmt.Errorf("%w; is it mounted?", err)
	}
	return "<path>" + x(l.Folder) + "/</path>", err
}
