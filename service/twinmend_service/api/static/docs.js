fetch("openapi.json")
  .then((response) => response.json())
  .then((spec) =>
    SwaggerUIBundle({
      // The API is wherever this page is, which may be under a proxy's prefix.
      spec: { ...spec, servers: [{ url: new URL(".", location).href.slice(0, -1) }] },
      dom_id: "#docs",
      deepLinking: true,
      tryItOutEnabled: true,
      validatorUrl: null, // the default validator lives on another host
    }),
  );
