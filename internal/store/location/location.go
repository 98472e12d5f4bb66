// Package location reads where an operator wants files kept: in a folder, or in a
// bucket of S3 or of a server that speaks its protocol.
package location

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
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
