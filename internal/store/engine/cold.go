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
	file := c.path("config.d/cold.xml")
	remembered := c.folder.state.Cold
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
	config := fmt.Appendf(nil, coldConfig, coldDisk(*c.cold))
	before, _ := os.ReadFile(file) // a missing file counts as a change
	var err error
	switch {
	case c.cold.Folder != "":
		err = prepareColdFolder(c.cold.Folder, remembered == "")
	case !bytes.Equal(before, config):
		// ClickHouse would start with a wrong bucket or key, and fail only at the first move.
		// One that has worked is not tried again, so that the server can start while S3 is down.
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

// prepareColdFolder creates the folder on its first use only. After that it must exist,
// since an empty one in its place would hide years of events.
func prepareColdFolder(dir string, first bool) error {
	if first {
		return os.MkdirAll(dir, 0o700)
	}
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("%w; is it mounted?", err)
	}
	return nil
}

// coldDisk returns the settings of ClickHouse's disk at a location.
func coldDisk(l location.Location) string {
	if l.Folder != "" {
		return element("path", l.Folder+"/")
	}
	return element("type", "s3") +
		element("endpoint", l.String()) +
		element("region", l.Region) +
		element("access_key_id", l.AccessKey) +
		element("secret_access_key", l.SecretKey) +
		element("use_environment_credentials", "false")
}

func element(name, text string) string {
	return "<" + name + ">" + html.EscapeString(text) + "</" + name + ">"
}
