package web

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"sluice/internal/admin"
	"sluice/query"
)

type overview struct {
	*report
	senders
	Summary summary
	// Online is nil for a visitor who may see nobody else.
	Online     *query.Online
	Unapproved []query.ToolUse
	Lists      []*topList
}

func (s *Site) overview(ctx context.Context, r *report) (o overview, err error) {
	o.report = r
	o.senders = senders{scope: r.Scope, url: origin(r.req)}
	if r.NoEventsYet {
		return o, nil
	}
	if r.Scope.ReadsOthers() {
		o.Online, err = s.query.Online(ctx, r.Scope, r.filter)
		if err != nil {
			return o, err
		}
	}
	first := adoption
	if r.ofOnePerson() {
		first = activeTime
	}
	o.Summary, err = s.summarize(ctx, r, aiTime, first, aiTime, aiShare, callSpend)
	if err != nil || r.Empty() {
		return o, err
	}
	tools, err := s.query.ToolReport(ctx, r.Scope, r.filter)
	if err != nil {
		return o, err
	}
	o.Summary.Headlines = append(o.Summary.Headlines, seatHeadlines(tools.Totals)...)
	o.Unapproved = slices.DeleteFunc(slices.Clone(tools.Items), func(t query.ToolUse) bool { return !usedUnapproved(t) })
	o.Lists = []*topList{r.topTools(tools)}

	var beside *topList
	if r.Scope.ReadsOthers() {
		beside, err = s.topPeople(ctx, r)
	} else {
		beside, err = s.topModels(ctx, r)
	}
	if err != nil {
		return o, err
	}
	o.Lists = append(o.Lists, beside)
	if tools.Totals != nil {
		o.Lists = append(o.Lists, r.unusedSeats(tools))
	}
	return o, nil
}

// Today is nil unless the range holds it.
func (o overview) Today() *query.Day {
	today := isoDate(o.now())
	if i := slices.IndexFunc(o.Days, func(d query.Day) bool { return d.Date.String() == today }); i >= 0 {
		return &o.Days[i]
	}
	return nil
}

// OnlineRows are those who were active last, by name so that rows keep their place.
func (o overview) OnlineRows() []query.OnlinePerson {
	latest := o.Online.People[:min(len(o.Online.People), topRows)]
	return slices.SortedFunc(slices.Values(latest), func(a, b query.OnlinePerson) int {
		return cmp.Compare(personName(a.Person), personName(b.Person))
	})
}

// overviewWithKey answers the button "Make a key".
func (s *Site) overviewWithKey(ctx context.Context, r *report) (overview, error) {
	// Read first: a failure after the key is made would lose its secret.
	o, err := s.overview(ctx, r)
	if err != nil {
		return o, err
	}
	key, err := s.admin.CreateKey(ctx, r.Scope, admin.NewKey{Name: "First events", Scope: "ingest"})
	o.Key = key.APIKey
	return o, err
}

// inShell makes text safe between single quotes.
var inShell = strings.NewReplacer(`'`, `'\''`).Replace

// Command is a shell command that reports a minute of AI use by the visitor.
func (o overview) Command() string {
	user, _ := json.Marshal(o.Scope.Member.Email) // a string always encodes
	return fmt.Sprintf(`curl '%s/api/agent/ai-usage' \
  -H "Authorization: Bearer %s" \
  -d '{"userId": %s, "aiApplication": "Claude", "duration": 60}'`,
		inShell(origin(o.req)), cmp.Or(o.Key, "$SLUICE_KEY"), inShell(string(user)))
}

func (s *Site) topPeople(ctx context.Context, r *report) (*topList, error) {
	users, err := s.query.TopUsers(ctx, r.Scope, r.filter, top("totalAIUsage"))
	if err != nil {
		return nil, err
	}
	l := &topList{
		ID:       "people",
		Title:    "People",
		Headings: [3]string{"Person", "AI time", "AI share"},
		More:     r.Link("/people"),
		None:     "Nobody was active in these days.",
	}
	for _, u := range users.Items {
		l.add(topRow{
			Name:  personName(u.Person),
			URL:   r.PersonLink(u.UserID),
			Size:  uint64(u.TotalAIUsage),
			Value: duration(u.TotalAIUsage),
			Other: share(u.TotalAIUsage, u.Active),
		})
	}
	return l, nil
}
