package tenant

import (
	"fmt"
	"regexp"
	"sync"
	"time"
	_ "time/tzdata" // zones must load on a machine that has none

	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
)

var (
	locations sync.Map // zone name to *time.Location
	// zoneName keeps out the other files of a zoneinfo folder, such as localtime.
	zoneName = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)
)

// Location returns the IANA time zone with that name.
func Location(name string) (*time.Location, error) {
	if cached, ok := locations.Load(name); ok {
		return cached.(*time.Location), nil
	}
	if !zoneName.MatchString(name) || name == "Local" || name == "Factory" {
		return nil, fmt.Errorf("unknown time zone %.64q", name)
	}
	location, err := time.LoadLocation(name)
	if err != nil {
		return nil, err
	}
	locations.Store(name, location)
	return location, nil
}

// CheckTimezone trims *name, makes it UTC if it is empty, and refuses it if it is not a
// zone.
func CheckTimezone(name *string) error {
	if err := valid.OptionalText("timezone", name); err != nil {
		return err
	}
	if *name == "" {
		*name = "UTC"
	}
	if _, err := Location(*name); err != nil {
		return refusal.BadValue("timezone", "%q is not an IANA time zone such as Europe/Berlin or UTC", *name)
	}
	return nil
}
