package query

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/store/warehouse"
)

// These two must be as the view texts_of_events has them.
const (
	// wordsSQL spells text as the index holds it. From the inside out, it
	//  1. splits accents from their letters, and folds widths and case;
	//  2. drops the accents, soft hyphens and optional vowel signs;
	//  3. sets each character apart in scripts that have no spaces, and each emoji;
	//  4. leaves one space for every run of anything but letters and digits.
	wordsSQL = `concat(' ', trimBoth(replaceRegexpAll(replaceRegexpAll(
    normalizeUTF8NFC(translateUTF8(replaceRegexpAll(lowerUTF8(upperUTF8(normalizeUTF8NFKD(text))),
        '[\\x{ad}\\x{300}-\\x{36f}\\x{591}-\\x{5bd}\\x{5bf}-\\x{5c2}\\x{640}\\x{64b}-\\x{65f}\\x{fe00}-\\x{fe0f}]+', ''), 'đħłøς', 'dhloσ')),
    '[\\x{e00}-\\x{eff}\\x{1000}-\\x{109f}\\x{1780}-\\x{17ff}\\x{2600}-\\x{27bf}\\x{3005}-\\x{9fff}\\x{ac00}-\\x{d7af}\\x{1f000}-\\x{3ffff}]', ' \\0 '),
    '[^\\pL\\pM\\pN\\x{2600}-\\x{27bf}\\x{1f000}-\\x{1faff}]+', ' ')), ' ')`
	hashSQL = `cityHash64(application, domain, window_title)`
)

// A term is what stands between spaces in q. The index finds the texts that hold
// all of its words, and the phrase keeps those where they follow each other: so
// it is with claude.ai, and with the characters of a Chinese word.
const (
	phrasesSQL = `SELECT ` + wordsSQL + ` FROM (SELECT arrayJoin(splitByChar(' ', unhex({q:String}))) AS text)`

	textsSQL = `
FROM texts
WHERE ` + warehouse.InScope + `
  AND month BETWEEN toStartOfMonth(toDateTime({first:UInt32}, 'UTC')) AND toDate(toDateTime({last:UInt32}, 'UTC'))
  AND hasAllTokens(words, unhex({words:String}))`

	// This reads the texts themselves, which the index alone need not.
	hasPhrasesSQL = ` AND arrayAll(phrase -> position(words, phrase) > 0, splitByChar(',', unhex({phrases:String})))`
)

// fewTexts is the most rows of texts for which it pays to narrow the events to
// their users' days. With more, a page is soon found anyway.
const fewTexts = 20_000

// narrowToWords adds q to an eventFilter, and reports whether anything can match.
func (s *Service) narrowToWords(ctx context.Context, v view, q string, f *eventFilter) (possible bool, err error) {
	var phrases []string
	err = s.read(ctx, v, phrasesSQL, warehouse.Params{"q": hexText(strings.Join(strings.Fields(strings.ToValidUTF8(q, " ")), " "))}, func(row warehouse.Row) error {
		phrases = append(phrases, "")
		return row.Scan(&phrases[len(phrases)-1])
	})
	phrases = slices.DeleteFunc(phrases, func(p string) bool { return strings.TrimSpace(p) == "" })
	if err != nil || len(phrases) == 0 {
		return false, err
	}
	words := slices.Compact(slices.Sorted(strings.FieldsSeq(strings.Join(phrases, " "))))
	// ClickHouse looks up at most 64. The phrases check the rest.
	f.params["words"] = hexText(strings.Join(words[:min(len(words), 64)], " "))
	f.params["phrases"] = hexText(strings.Join(phrases, ","))
	f.texts = textsSQL
	if len(words) > 64 || slices.ContainsFunc(phrases, func(p string) bool { return len(strings.Fields(p)) > 1 }) {
		f.texts += hasPhrasesSQL
	}

	var days []string
	var texts uint64
	var latest int64 // the end of the last of the days
	err = s.read(ctx, v, `SELECT month, toUInt32(groupBitOr(days)), count()`+textsSQL+` GROUP BY month`, f.params, func(row warehouse.Row) error {
		var month time.Time
		var bits uint32
		var count uint64
		err := row.Scan(&month, &bits, &count)
		for day := range 31 {
			if bits>>day&1 != 0 {
				days = append(days, fmt.Sprintf("'%s'", dateOf(month).plus(day)))
				latest = max(latest, month.Unix()+int64(day+1)*daySeconds-1)
			}
		}
		texts += count
		return err
	})
	f.params["days"] = "[" + strings.Join(days, ",") + "]"
	f.last = min(f.last, latest)
	if f.hints = ` AND toDate(slice) IN {days:Array(Date)}`; texts <= fewTexts {
		f.hints += ` AND (user, toDate(slice)) IN (SELECT user, month + arrayJoin(bitPositionsToArray(days))` + f.texts + `)`
		f.span = (f.last/daySeconds + 1) * daySeconds // all at once
	}
	return len(days) > 0, err
}

// matches is the whole condition on a copy. among narrows the texts to look through.
func (f *eventFilter) matches(among string) string {
	if f.texts == "" {
		return f.content
	}
	return f.content + ` AND ` + hashSQL + ` IN (SELECT hash` + f.texts + among + `)`
}
