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
	// smallOrgUsers is the size of each organization but the first.
	smallOrgUsers = 5

	// A user's day is one burst of events. The aggregator's work is for each five-minute
	// slice of a user's time, so a burst that fits into one makes a year quick to store.
	burstLength           = 150 * time.Second
	leastBurst, mostBurst = 8, 5000

	// A needle is an event that is planted for a search to find. Its title holds rareWord,
	// which no simulated window does.
	commonWord, rareWord, absentWord = "chrome", "zanzibar", "xylophone"
	needles                          = 25
)

// year is the stored past that reads are measured on. Each of its users has one
// device, and those of the first organization come first.
type year struct {
	today  time.Time
	people []userYear
	// Every burst has this many events, and the first extra of them one more.
	burst, extra int64
}

// userYear is one user's part of a year. One goroutine at a time uses it.
type userYear struct {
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
	y := &year{today: time.Now().UTC().Truncate(24 * time.Hour), people: make([]userYear, r.yearUsers())}
	attendance := min(0.9, float64(r.Stored)/float64(len(y.people)*yearDays*leastBurst))
	random := rand.New(rand.NewPCG(r.Seed, 0))
	var bursts int64
	planted := 0
	for i := range y.people {
		p := &y.people[i]
		for day := range uint16(yearDays - 1) {
			if weekday := y.date(day).Weekday(); weekday == time.Saturday || weekday == time.Sunday {
				continue
			}
			// The first user never misses a day, so that no read has an empty answer.
			if random.Float64() < attendance || i == 0 {
				p.days = append(p.days, day)
			}
		}
		p.next = bursts
		bursts += int64(len(p.days))
		// Spread the needles evenly over the first organization's users, and over their last days.
		if n := len(p.days); n > 0 && i < r.Users && planted*r.Users <= i*needles {
			if day := p.days[max(0, n-1-planted%15)]; isRecent(day) {
				p.needleDay = day
				planted++
			}
		}
	}
	y.burst = r.Stored / bursts
	y.extra = r.Stored % bursts
	if y.burst < 4 || y.burst >= mostBurst {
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
		c := simulate.Config{Name: simulate.Computer(i), MeanEvent: length}
		r.fleet.devices[i], err = r.newReadsDevice(orgs, i, i, c)
		if err != nil {
			return err
		}
	}
	rec := newRecorder()
	stopProgress := r.showProgress("storing", rec)
	defer stopProgress()
	step := int(max(1, 700/y.burst)) // days in a round, of which five in seven have a burst
	return r.sendInRounds(ctx, min(32, len(y.people)), r.server.newSink(rec), func(d *device, round int, buf []byte) ([]byte, bool) {
		p := &y.people[d.number]
		for len(p.days) > 0 && int(p.days[0]) < (round+1)*step {
			day := p.days[0]
			p.days = p.days[1:]
			start, before := len(buf), d.sent.Events
			buf = y.appendBurst(buf, d, p, day)
			if d.org != orgs[0] {
				continue
			}
			p.siteMillis += siteMillis(buf[start:])
			if isRecent(day) {
				p.recentEvents += d.sent.Events - before
			}
		}
		return buf, round*step < yearDays
	})
}

// newReadsDevice completes c for a user.
func (r *run) newReadsDevice(orgs []*organization, number, user int, c simulate.Config) (device, error) {
	c.Seed = r.Seed
	c.Start = r.start
	c.User = simulate.Person(user)
	c.Persona = simulate.Persona(user % int(simulate.Personas))
	c.AIShare = float64((user+3)%7) * 0.05
	d, err := simulate.NewDevice(c)
	org := orgs[r.orgOf(user)]
	return device{Device: d, number: number, user: user, org: org, key: org.APIKey}, err
}

// appendBurst appends a user's day: one session, between 08:00 and 17:00.
func (y *year) appendBurst(buf []byte, d *device, p *userYear, day uint16) []byte {
	events := int(y.burst)
	if p.next < y.extra {
		events++
	}
	p.next++
	const slices = 9 * 12 // of five minutes, in those nine hours
	slice := (d.number + 7*int(day)) % slices
	d.SkipTo(y.date(day).Add(8*time.Hour + time.Duration(slice)*5*time.Minute))
	if p.needleDay != 0 && day == p.needleDay {
		buf = fmt.Appendf(buf, `{"userId":%q,"timestamp":%d,"application":"outlook.exe","windowTitle":"Trip to Zanzibar"}`+"\n",
			simulate.Person(d.user), d.Clock().UnixMilli())
		d.sent.Events++
		events--
	}
	buf = d.Append(buf, events-1, &d.sent)
	return d.AppendSessionEnd(buf, &d.sent)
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
