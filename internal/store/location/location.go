// Package location reads where an operator wants files kept: in a folder, or in a
// bucket of S3 or of a server that speaks its protocol.
package location

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// S3 says how to reach buckets. Nothing is looked up elsewhere, such as at a
// cloud's metadata address.
type S3 struct {
	// Endpoint is by default Amazon's for the Region, and that us-east-1.
	Endpoint, Region     string
	AccessKey, SecretKey string
}

// Location has a Folder, which is absolute, or else the rest.
type Location struct {
	Folder string

	Endpoint *url.URL
	// Prefix is empty, or ends in a slash.
	Bucket, Prefix               string
	Region, AccessKey, SecretKey string
}

var bucketURL = regexp.MustCompile(`^(?i:s3)://([a-z0-9][a-z0-9.-]{1,62})((?:/[\w.=-]+)*)/?$`)

// Parse reads a path, or s3://BUCKET/PREFIX.
func Parse(text string, s3 S3) (l Location, err error) {
	text = strings.TrimSpace(text)
	if !strings.Contains(text, "://") {
		l.Folder, err = filepath.Abs(text)
		return l, err
	}
	m := bucketURL.FindStringSubmatch(text)
	if m == nil { // it is not quoted, as it may hold a secret
		return l, errors.New("it must be a folder, or look like s3://bucket/prefix, with only letters, digits and . _ = - in the names")
	}
	l = Location{Bucket: m[1], Region: cmp.Or(s3.Region, "us-east-1"), AccessKey: s3.AccessKey, SecretKey: s3.SecretKey}
	if m[2] != "" {
		l.Prefix = m[2][1:] + "/"
	}
	l.Endpoint, err = url.Parse(strings.TrimSuffix(cmp.Or(strings.TrimSpace(s3.Endpoint), "https://s3."+l.Region+".amazonaws.com"), "/"))
	if e := l.Endpoint; err != nil || e.Scheme != "http" && e.Scheme != "https" || e.String() != e.Scheme+"://"+e.Host {
		return l, errors.New("--s3-endpoint must look like https://host or http://host:9000")
	}
	if l.AccessKey == "" || l.SecretKey == "" {
		return l, errors.New("a bucket needs --s3-access-key and --s3-secret-key")
	}
	return l, nil
}

// String has no secret. For a bucket it is a URL that ends in a slash.
func (l Location) String() string {
	if l.Folder != "" {
		return l.Folder
	}
	return fmt.Sprintf("%s/%s/%s", l.Endpoint, l.Bucket, l.Prefix)
}

// CheckReplaceable refuses a path at which writing would destroy something else
// than an earlier file of one kind, such as "a backup". Files of that kind have mark
// in their first kilobyte. An empty file, a pipe and a device hold nothing to lose.
func CheckReplaceable(path, kind string, mark *regexp.Regexp) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, 1024))
	if err != nil || mark.Match(start) {
		return err
	}
	return fmt.Errorf("%s exists and is not %s, so it was left as it is; choose another name, or move it away", path, kind)
}

// WriteWhole replaces a file, which only its owner can read, by what write writes.
// After a failure or a crash the file is as it was. Of two that write it at once,
// the earlier fails.
func WriteWhole(path string, write func(io.Writer) error) error {
	// Each writer has a name of its own, so none can put another's half in place.
	folder, prefix := filepath.Dir(path), "."+filepath.Base(path)+".partial"
	RemoveLeftovers(folder, prefix)
	f, err := os.CreateTemp(folder, prefix+"*")
	if err != nil {
		return err
	}
	partial := f.Name()
	defer os.Remove(partial)
	buffered := bufio.NewWriterSize(f, 256<<10)
	if err = write(buffered); err == nil {
		if err = buffered.Flush(); err == nil {
			err = f.Sync()
		}
	}
	if err := cmp.Or(err, f.Close()); err != nil {
		return err
	}
	if err := os.Rename(partial, path); err != nil {
		return err
	}
	dir, err := os.Open(folder)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// RemoveLeftovers deletes what os.CreateTemp or os.MkdirTemp made in dir with a
// prefix, to which they add digits. Other names are not ours, and stay. It is best
// effort: a dying process may still write there, and no attempt reuses a name.
func RemoveLeftovers(dir, prefix string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		rest, ok := strings.CutPrefix(e.Name(), prefix)
		if ok && strings.Trim(rest, "0123456789") == "" {
			_ = os.RemoveAll(filepath.Join(dir, e.Name()))
		}
	}
}
