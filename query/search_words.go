package query

// A text is an event's application, domain and window title together. Events have no
// index of words. Instead the table texts has a row for each distinct text of a user in a
// month, with its words, its hash, and a bit for each day on which it was seen. So a search
// finds the texts that have the words, and then the events that have those texts' hashes.

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/store/warehouse"
)

// These two must be as the materialized view texts_of_events has them.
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

// A phrase is what stands between spaces in a search, spelled by wordsSQL. It may be
// several words, as claude.ai is, or the characters of a Chinese word. The index finds the
// texts that have all the words, and hasPhrasesSQL keeps those where they follow each other.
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

const (
	// maxIndexWords is the most that ClickHouse looks up at once. The phrases check the rest.
	maxIndexWords = 64
	// fewTexts is the most rows of texts for which it pays to narrow the events to
	// their users' days. With more, a page is soon found anyway.
	fewTexts = 20_000
)

// narrowToWords adds a search's words to f, and reports whether any event can match.
func (s *Service) narrowToWords(ctx context.Context, v view, q string, f *eventFilter) (possible bool, err error) {
	phrases, err := s.phrasesOf(ctx, v, q)
	if err != nil || len(phrases) == 0 {
		return false, err
	}
	words := strings.Fields(strings.Join(phrases, " "))
	slices.Sort(words)
	words = slices.Compact(words)
	f.params["words"] = hexText(strings.Join(words[:min(len(words), maxIndexWords)], " "))
	f.params["phrases"] = hexText(strings.Join(phrases, ","))
	f.texts = textsSQL
	hasSeveralWords := func(phrase string) bool { return len(strings.Fields(phrase)) > 1 }
	if len(words) > maxIndexWords || slices.ContainsFunc(phrases, hasSeveralWords) {
		f.texts += hasPhrasesSQL
	}
	return s.narrowToDays(ctx, v, f)
}

// phrasesOf has ClickHouse spell a search's phrases, so that they are exactly as the index has them.
func (s *Service) phrasesOf(ctx context.Context, v view, q string) ([]string, error) {
	terms := strings.Fields(strings.ToValidUTF8(q, " "))
	params := warehouse.Params{"q": hexText(strings.Join(terms, " "))}
	var phrases []string
	err := s.read(ctx, v, phrasesSQL, params, func(row warehouse.Row) error {
		var phrase string
		if err := row.Scan(&phrase); err != nil {
			return err
		}
		if strings.TrimSpace(phrase) != "" { // punctuation alone leaves nothing
			phrases = append(phrases, phrase)
		}
		return nil
	})
	return phrases, err
}

// narrowToDays keeps f to the UTC days on which a text with its words was seen, and
// reports whether there are any.
func (s *Service) narrowToDays(ctx context.Context, v view, f *eventFilter) (possible bool, err error) {
	const daysSQL = `SELECT month, toUInt32(groupBitOr(days)), count()` + textsSQL + ` GROUP BY month`
	var days []string
	var texts uint64
	var lastSecond int64 // of the last of the days
	err = s.read(ctx, v, daysSQL, f.params, func(row warehouse.Row) error {
		var month time.Time
		var dayBits uint32
		var count uint64
		if err := row.Scan(&month, &dayBits, &count); err != nil {
			return err
		}
		for day := range 31 {
			if dayBits&(1<<day) != 0 {
				days = append(days, fmt.Sprintf("'%s'", dateOf(month).plus(day)))
				lastSecond = max(lastSecond, month.Unix()+int64(day+1)*calendar.DaySeconds-1)
			}
		}
		texts += count
		return nil
	})
	if err != nil {
		return false, err
	}
	f.params["days"] = arrayOf(days)
	f.last = min(f.last, lastSecond)
	f.hints = ` AND toDate(slice) IN {days:Array(Date)}`
	if texts <= fewTexts {
		f.hints += ` AND (user, toDate(slice)) IN (SELECT user, month + arrayJoin(bitPositionsToArray(days))` + f.texts + `)`
		// So few rows are left to read that one range may reach back to 1970.
		f.span = (f.last/calendar.DaySeconds + 1) * calendar.DaySeconds
	}
	return len(days) > 0, nil
}

// matches is the whole condition on an event. among is a condition that narrows the
// texts to look through, or is empty.
func (f *eventFilter) matches(among string) string {
	if f.texts == "" {
		return f.content
	}
	return f.content + ` AND ` + hashSQL + ` IN (SELECT hash` + f.texts + among + `)`
}
