package bench

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"sluice/internal/sample/simulate"
)

const (
	yearDays, recentDays = 365, 30
	smallOrgUsers        = 5

	// A user's day is one burst. Most fit into one five-minute slice, as the
	// aggregator's work is for each slice.
	burstLength           = 150 * time.Second
	leastBurst, mostBurst = 8, 5000

	// The titles of needles hold rareWord, which no simulated window does.
	commonWord, rareWord, absentWord = "chrome", "zanzibar", "xylophone"
	needles                          = 25
)

// year is the stored past that reads are measured on. Each of its users has one
// device, and those of the first organization come first.
type year struct {
	today  time.Time
	people []past
	// Every burst has this many events, and the first extra of them one more.
	burst, extra int64
}

// past is one user's part of a year. One goroutine at a time uses it.
type past struct {
	days []uint16 // those still to send, counted from the year's first
	// next is the number of the next burst, among everyone's.
	next int64
	// needleDay is the day that gets a needle, or 0.
	needleDay uint16

	// These are kept for the first organization only.
	recentEvents, siteMillis int64
}

func (r *run) yearUsers() int { return r.Users + smallOrgUsers*(r.Organizations-1) }

// orgOf puts the first r.Users into the first organization, and deals out the rest.
func (r *run) orgOf(user int) int {
	if user < r.Users || r.Organizations == 1 {
		return 0
	}
	return 1 + (user-r.Users)%(r.Organizations-1)
}

// planYear picks each user's weekdays, and shares out exactly r.Stored events.
// The year ends with yesterday.
func (r *run) planYear() (*year, error) {
	y := &year{today: time.Now().UTC().Truncate(24 * time.Hour), people: make([]past, r.yearUsers())}
	attendance := min(0.9, float64(r.Stored)/float64(len(y.people)*yearDays*leastBurst))
	random, bursts, planted := rand.New(rand.NewPCG(r.Seed, 0)), int64(0), 0
	for i := range y.people {
		p := &y.people[i]
		for day := range uint16(yearDays - 1) {
			// The first user never misses a day, so that no read has an empty answer.
			if weekday := y.date(day).Weekday(); weekday != time.Saturday && weekday != time.Sunday &&
				(random.Float64() < attendance || i == 0) {
				p.days = append(p.days, day)
			}
		}
		p.next, bursts = bursts, bursts+int64(len(p.days))
		if n := len(p.days); n > 0 && i < r.Users && planted*r.Users <= i*needles {
			if day := p.days[max(0, n-1-planted%15)]; isRecent(day) {
				p.needleDay, planted = day, planted+1
			}
		}
	}
	if y.burst, y.extra = r.Stored/bursts, r.Stored%bursts; y.burst < 4 || y.burst >= mostBurst {
		return nil, fmt.Errorf("%s stored events make %d for each user's day; that must be from 4 to %d, so change stored or users",
			count(r.Stored), y.burst, mostBurst-1)
	}
	return y, nil
}

func (y *year) date(day uint16) time.Time { return y.today.AddDate(0, 0, int(day)+1-yearDays) }

func isRecent(day uint16) bool { return day >= yearDays-recentDays }

// storeYear sends the year, oldest first, in requests of about 500 events.
func (r *run) storeYear(ctx context.Context, y *year, orgs []*organization) (err error) {
	r.start = y.date(0)
	r.fleet = &fleet{orgs: orgs, devices: make([]device, len(y.people))}
	length := min(max(burstLength/time.Duration(y.burst), 10*time.Millisecond), 15*time.Second)
	for i := range r.fleet.devices {
		if r.fleet.devices[i], err = r.newReadsDevice(orgs, i, i, simulate.Config{Name: simulate.Computer(i), MeanEvent: length}); err != nil {
			return err
		}
	}
	rec := newRecorder()
	defer r.showProgress("storing", rec)()
	step := int(max(1, 700/y.burst))
	return r.sweep(ctx, min(32, len(y.people)), r.server.newSink(rec), func(d *device, round int, buf []byte) ([]byte, bool) {
		for p := &y.people[d.number]; len(p.days) > 0 && int(p.days[0]) < (round+1)*step; p.days = p.days[1:] {
			start, before := len(buf), d.sent.Events
			if buf = y.appendBurst(buf, d, p); d.org != orgs[0] {
				continue
			}
			if p.siteMillis += siteMillis(buf[start:]); isRecent(p.days[0]) {
				p.recentEvents += d.sent.Events - before
			}
		}
		return buf, round*step < yearDays
	})
}

// newReadsDevice completes c for a user.
func (r *run) newReadsDevice(orgs []*organization, number, user int, c simulate.Config) (device, error) {
	c.Seed, c.Start, c.User = r.Seed, r.start, simulate.Person(user)
	c.Persona, c.AIShare = simulate.Persona(user%int(simulate.Personas)), float64((user+3)%7)*0.05
	d, err := simulate.NewDevice(c)
	org := orgs[r.orgOf(user)]
	return device{Device: d, number: number, user: user, org: org, key: org.APIKey}, err
}

// appendBurst appends the user's next day: one session, between 08:00 and 17:00.
func (y *year) appendBurst(buf []byte, d *device, p *past) []byte {
	day, events := p.days[0], int(y.burst)
	if p.next < y.extra {
		events++
	}
	p.next++
	d.SkipTo(y.date(day).Add(8*time.Hour + time.Duration((d.number+7*int(day))%108)*5*time.Minute))
	if p.needleDay != 0 && day == p.needleDay {
		buf = fmt.Appendf(buf, `{"userId":%q,"timestamp":%d,"application":"outlook.exe","windowTitle":"Trip to Zanzibar"}`+"\n",
			simulate.Person(d.user), d.Clock().UnixMilli())
		d.sent.Events, events = d.sent.Events+1, events-1
	}
	return d.AppendSessionEnd(d.Append(buf, events-1, &d.sent), &d.sent)
}

// siteMillis is the time of the simulated events that have a domain.
func siteMillis(events []byte) (millis int64) {
	for line := range bytes.Lines(events) {
		if _, rest, _ := bytes.Cut(line, []byte(`"duration":`)); bytes.Contains(rest, []byte(`"domain":`)) {
			seconds, _ := strconv.ParseFloat(string(rest[:bytes.IndexByte(rest, ',')]), 64) // a failure shows as a wrong answer
			millis += int64(math.Round(seconds * 1000))
		}
	}
	return millis
}
