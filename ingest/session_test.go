package ingest

import (
	"fmt"
	"testing"

	"sluice/internal/event"
)

func TestOnlyAWellFormedSessionIDFillsInItsUserAndDevice(t *testing.T) {
	const member = "0123abcd-4567-89ef-0123-456789abcdef"
	expand := func(e event.Event) string {
		expandSessionID(&e)
		return fmt.Sprintf("%s|%s|%s", e.User, e.Device, e.Session)
	}
	for id, want := range map[string]string{
		"s1." + member + ".2.pc@x":    member + "|pc|s1." + member + ".2.pc@x",
		"o1." + member + ".2.pcmine":  member + "|pc|mine",
		"o1." + member + ".3.a.bmine": member + "|a.b|mine",
		"o1." + member + ".0.mine":    member + "||mine",
	} {
		if got := expand(event.Event{Session: []byte(id)}); got != want {
			t.Errorf("%s: got %s, want %s", id, got, want)
		}
	}
	for _, id := range []string{
		"mine",
		"x1." + member + ".2.pcmine",
		"o1." + member + ".2.pc", // no session is left
		"o1." + member + ".-1.pc",
		"o1." + member + ".x.pcmine",
		"o1." + member + ".1.émine", // the device would end within a character
	} {
		if got := expand(event.Event{Session: []byte(id)}); got != "||"+id {
			t.Errorf("%s: got %s, want it left alone", id, got)
		}
	}
	named := event.Event{User: []byte("ada"), Device: []byte("phone"), Session: []byte("o1." + member + ".2.pcmine")}
	if got := expand(named); got != "ada|phone|mine" {
		t.Errorf("got %s, want the event's own user and device", got)
	}
}
